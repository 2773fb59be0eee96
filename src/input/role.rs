//! What a column can say of its rows, and the flags that name such columns.

use crate::message::Flag;
use crate::sample::covariates::Coding;

#[derive(Clone, Copy, PartialEq)]
pub enum Role {
    Source,
    /// A source of which the user has named the value for data.
    Marker,
    Offset,
    LogNoise,
    Set,
    Group,
    Weight,
    Category,
    LogDensity,
    Observable,
    /// A covariate as it stands.
    Given,
    /// A column that terms read.
    Term,
    /// A variable whose levels may be text.
    Item,
}

impl Role {
    pub fn holds_words(self) -> bool {
        matches!(self, Self::Set | Self::Group | Self::Category)
    }

    /// Whether only the cells can tell if it holds numbers or words.
    pub fn holds_either(self) -> bool {
        matches!(self, Self::Marker | Self::Given | Self::Term | Self::Item)
    }

    pub fn flag(self) -> Flag {
        match self {
            Self::Source | Self::Marker => Flag::Source,
            Self::Offset => Flag::Offset,
            Self::LogNoise => Flag::LogNoise,
            Self::Set => Flag::Sets,
            Self::Group => Flag::Groups,
            Self::Weight => Flag::RowWeights,
            Self::Category => Flag::Categories,
            Self::LogDensity => Flag::LogDensity,
            Self::Observable => Flag::Average,
            Self::Given => Flag::Given,
            Self::Term => Flag::Terms,
            Self::Item => Flag::Columns,
        }
    }
}

/// Each field is the flag of the same name, and names a column or counts it from one.
#[derive(Debug, Clone, Default, PartialEq)]
#[non_exhaustive]
pub struct Roles {
    /// Tells data from noise. `COLUMN=VALUE` also says what marks a data row.
    pub source: Option<String>,
    /// Stands for `log_ratio`.
    pub offset: Option<String>,
    /// Stands for minus `log_ratio`.
    pub log_noise: Option<String>,
    /// Rows with one label are a set of data rows and their own noise rows. Several columns have commas between them.
    pub sets: Option<String>,
    /// Rows with one label may depend on each other.
    pub groups: Option<String>,
    /// Importance or sampling weights.
    pub row_weights: Option<String>,
    /// Each level but the first is a score. `COLUMN=LEVEL` says which is first.
    pub categories: Vec<String>,
    /// Covariates.
    pub given: Vec<String>,
    /// The name and the terms of each linear predictor of a formula.
    pub linear: Vec<(String, String)>,
    /// The scores of a table.
    pub terms: Option<String>,
    /// Whether rows with an empty cell are left out, and not refused.
    pub drops_missing: bool,
    /// A sampler's own values of the log-density.
    #[doc(hidden)]
    pub log_densities: Option<String>,
    /// Columns that `mbar` averages or bins, and that are no states.
    #[doc(hidden)]
    pub observables: Vec<String>,
    /// What a fit has found in its own rows.
    pub(crate) coding: Coding,
    /// The names in a formula with covariates, which choose its columns if no flag does.
    pub(crate) mentioned: Vec<String>,
    /// Whether the rows hold covariates alone.
    pub(crate) is_design: bool,
    /// Whether the variables are items, whose levels may be text.
    pub(crate) has_items: bool,
    /// Whether the variables make a whole, so that those which a formula leaves out belong to it too.
    pub(crate) are_tied: bool,
}

impl Roles {
    pub(super) const NONE: &'static Self = &Self {
        source: None,
        offset: None,
        log_noise: None,
        sets: None,
        groups: None,
        row_weights: None,
        categories: Vec::new(),
        given: Vec::new(),
        linear: Vec::new(),
        terms: None,
        drops_missing: false,
        log_densities: None,
        observables: Vec::new(),
        coding: Coding { levels: Vec::new(), knots: Vec::new(), aliased: None, items: Vec::new() },
        mentioned: Vec::new(),
        is_design: false,
        has_items: false,
        are_tied: false,
    };

    pub(super) fn named(&self) -> impl Iterator<Item = (&String, Role)> {
        let single = [
            (&self.source, Role::Source),
            (&self.offset, Role::Offset),
            (&self.log_noise, Role::LogNoise),
            (&self.sets, Role::Set),
            (&self.groups, Role::Group),
            (&self.row_weights, Role::Weight),
            (&self.log_densities, Role::LogDensity),
        ];
        let several =
            [(&self.categories, Role::Category), (&self.observables, Role::Observable), (&self.given, Role::Given)];
        let several = several.into_iter().flat_map(|(names, role)| names.iter().map(move |name| (name, role)));
        single.into_iter().filter_map(|(name, role)| Some((name.as_ref()?, role))).chain(several)
    }

    /// The flags that are given.
    pub(crate) fn flags(&self) -> impl Iterator<Item = Flag> {
        let others = [
            (Flag::Linear, !self.linear.is_empty()),
            (Flag::Terms, self.terms.is_some()),
            (Flag::Missing, self.drops_missing),
        ];
        self.named().map(|(_, role)| role.flag()).chain(others.into_iter().filter(|flag| flag.1).map(|flag| flag.0))
    }

    /// Whether a table may lack `log_ratio`.
    pub(super) fn replace_log_ratio(&self) -> bool {
        [&self.source, &self.offset, &self.log_noise, &self.sets, &self.terms].iter().any(|role| role.is_some())
    }

    pub(crate) fn has_covariates(&self) -> bool {
        !self.given.is_empty() || !self.linear.is_empty() || self.is_design
    }

    pub(super) fn has_terms(&self) -> bool {
        self.has_covariates() || self.terms.is_some()
    }
}
