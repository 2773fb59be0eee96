//! The columns that `--columns` asks for.

use super::Shape;
use super::names::{CHAIN, canonical, is_label, is_one_of};
use crate::error::{Refusal, Result, refuse};
use crate::format::{list, quote};
use crate::message::{Flag, Topic, message};

/// The file's columns to keep, counted from zero, in the order of `wanted`. Those that are no variable or score,
/// and that the shape needs, come first. `names` has one for each of `width` columns, or none.
pub fn resolve(wanted: &[String], names: &[String], width: usize, shape: Shape) -> Result<Vec<usize>> {
    let mut chosen = Vec::new();
    for text in wanted.iter().map(|text| text.trim()).filter(|text| !text.is_empty()) {
        let column = find(text, names, width)?;
        if chosen.contains(&column) {
            refuse!([Flag::Columns] "gives column {} twice", column + 1; "give it once");
        }
        chosen.push(column);
    }
    let has_chains = (0..names.len()).any(|column| is_one_of(&names[column], CHAIN) && !chosen.contains(&column));
    let is_needed = |name: &str| match shape {
        Shape::Table | Shape::States => shape.needs(name),
        _ => has_chains && is_label(name),
    };
    // A column that is named here is a variable, even if it is called chain or draw.
    chosen.retain(|&column| {
        names.get(column).is_none_or(|name| !is_needed(name) || (is_label(name) && shape != Shape::States))
    });
    if chosen.is_empty() && shape != Shape::Table {
        refuse!([Flag::Columns] "gives no variable"; "give at least one");
    }
    let needed =
        Vec::from_iter((0..names.len()).filter(|column| is_needed(&names[*column]) && !chosen.contains(column)));
    Ok([needed, chosen].concat())
}

/// By its exact name, else by its name in any letter case, else by its number from one.
pub fn find(text: &str, names: &[String], width: usize) -> Result<usize> {
    let tests: [&dyn Fn(&String) -> bool; 2] = [&|name| name == text, &|name| canonical(name) == canonical(text)];
    for matches in tests {
        match (0..names.len()).filter(|&column| matches(&names[column])).collect::<Vec<_>>()[..] {
            [] => {}
            [column] => return Ok(column),
            [first, second, ..] => {
                refuse!(
                    "columns {} and {} are both named {}", first + 1, second + 1, quote(text); Flag::Columns.given("give").then("a number")
                )
            }
        }
    }
    let known: Vec<&str> = names.iter().map(String::as_str).filter(|name| !name.is_empty()).collect();
    let likeness = |name: &&&str| strsim::normalized_damerau_levenshtein(&canonical(name), &canonical(text));
    let near = || known.iter().max_by(|a, b| likeness(a).total_cmp(&likeness(b))).filter(|name| likeness(name) > 0.55);
    let fault = match (text.parse::<usize>(), near()) {
        (Ok(number), _) if (1..=width).contains(&number) => return Ok(number - 1),
        _ if known.is_empty() => {
            message!("there is no column {}, as the file has no names", quote(text); format!("give numbers from 1 to {width}"))
        }
        (_, Some(near)) => message!("there is no column {}", quote(text); format!("did you mean {}?", quote(near))),
        _ => {
            message!("there is no column {}", quote(text); format!("give a number from 1 to {width}, or one of {}", list(&known)))
        }
    };
    Err(Refusal::Input(fault.on(Topic::NoColumn)))
}

/// The column of a text such as `kind=used`, and any value. A column's own name may hold that sign.
pub fn find_with_value<'a>(text: &'a str, names: &[String], width: usize) -> Result<(usize, Option<&'a str>)> {
    let whole = find(text.trim(), names, width).map(|column| (column, None));
    match text.split_once('=').filter(|_| whole.is_err()) {
        Some((name, value)) => Ok((find(name.trim(), names, width)?, Some(value.trim()))),
        None => whole,
    }
}
