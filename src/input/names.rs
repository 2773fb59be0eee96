//! What the name of a column says about it.

pub const SOURCE: &str = "source";
pub const LOG_RATIO: &str = "log_ratio";
pub const STATE: &str = "state";
/// In a table of states, the clock that they share.
pub const TIME: &[&str] = &["time"];
pub const CHAIN: &[&str] = &["chain"];
pub const DRAW: &[&str] = &["draw", "iteration"];

/// Columns that exports often carry along, and that are hardly ever a score.
const BOOKKEEPING: [&str; 16] = [
    "weight",
    "weights",
    "wt",
    "log_weight",
    "time",
    "timestamp",
    "date",
    "step",
    "frame",
    "iter",
    "walker",
    "seed",
    "count",
    "sample",
    "id",
    "lp",
];

/// A name as it is compared: in lower case, with blanks, hyphens and dots as underscores.
pub fn canonical(name: &str) -> String {
    match name.trim().to_lowercase().replace([' ', '-', '.'], "_") {
        joined if joined == "logratio" => LOG_RATIO.into(),
        name => name,
    }
}

/// R's posterior writes `.chain`, and Stan `chain__`.
pub fn is_one_of(name: &str, kinds: &[&str]) -> bool {
    kinds.contains(&canonical(name).trim_matches('_'))
}

/// Whether the column says where a row was drawn.
pub fn is_label(name: &str) -> bool {
    is_one_of(name, CHAIN) || is_one_of(name, DRAW)
}

/// Stan keeps names that end in two underscores for its sampler, as in `lp__` and `iter__`.
pub fn is_sampler_statistic(name: &str) -> bool {
    name.ends_with("__") && !name.starts_with('_')
}

pub fn is_bookkeeping(name: &str) -> bool {
    is_one_of(name, &BOOKKEEPING)
}

/// Whether only R or pandas would give this name, and only to row names.
pub fn marks_row_names(name: &str) -> bool {
    let name = canonical(name);
    ["", "___1", "rownames", "row_names", "rowname"].contains(&name.as_str()) || name.starts_with("unnamed:")
}

/// Whether row numbers often have this name, though a variable can too.
pub fn suggests_row_numbers(name: &str) -> bool {
    let plain = canonical(name);
    let is_level = plain.strip_prefix("level_").is_some_and(|level| level.parse::<u8>().is_ok());
    is_level
        || ["index", "idx", "id", "row", "obs", "__index_level_0__"].contains(&plain.as_str())
        || plain.ends_with("_id")
        || ["X", "X.1"].contains(&name)
}

/// Whether it is the usual name of the log of the density that drew the noise.
pub fn suggests_log_noise(name: &str) -> bool {
    let name = canonical(name).replace('_', "");
    ["logq", "lnq", "lq", "lognoise", "logpn", "logproposal", "logprob", "logsamplingprob"].contains(&name.as_str())
}
