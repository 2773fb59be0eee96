//! Terms: the columns that a regression makes from those of a file.

mod notation;
mod spline;
mod variables;

pub use notation::Terms;

use super::Shape;
use super::names::LOG_RATIO;
use super::role::Roles;
use super::sheet::Sheet;
use crate::error::{Result, refuse};
use crate::expression::Predictor;
use crate::format::{list, quote};
use crate::limits;
use crate::memory;
use crate::message::{Flag, message};
use crate::numeric::batch::Batch;
use crate::numeric::gram::{Grams, Precision};
use crate::numeric::linear::{RANK_THRESHOLD, has_full_rank, redundant_coordinates};
use crate::sample::covariates::{Coding, Covariates};
use crate::sample::marks::label_bits;
use foldhash::HashMap;
use notation::{Form, Variable};
use variables::Coded;

/// A column that is the product of one column of each of some variables.
#[derive(Clone)]
struct Product {
    name: String,
    factors: Vec<(usize, usize)>,
}

/// The terms of a question, while they are turned into columns.
pub struct Expansion<'a> {
    roles: &'a Roles,
    /// Each with the name of its predictor. That of a table has none.
    sums: Vec<(String, Terms)>,
    coding: Coding,
    variables: Vec<Coded>,
    products: Vec<Product>,
}

impl Roles {
    /// Each list of terms, with the name of its predictor.
    pub(super) fn sums(&self) -> Result<Vec<(String, Terms)>> {
        if let Some(twice) =
            (1..self.linear.len()).find(|&k| self.linear[..k].iter().any(|other| other.0 == self.linear[k].0))
        {
            refuse!([Flag::Linear] "defines {} twice", quote(&self.linear[twice].0); "join its terms with +");
        }
        let of_table = self.terms.iter().map(|text| Ok((String::new(), Terms::parse(text)?)));
        of_table.chain(self.linear.iter().map(|(name, text)| Ok((name.clone(), Terms::parse(text)?)))).collect()
    }
}

impl<'a> Expansion<'a> {
    /// Places the knots. Like R, it does so before any row is dropped for an empty cell elsewhere.
    pub fn begin(sheet: &Sheet, roles: &'a Roles) -> Result<Self> {
        let (sums, mut coding) = (roles.sums()?, roles.coding.clone());
        for variable in sums.iter().flat_map(|sum| &sum.1.variables) {
            let Form::Spline(count) = variable.form else { continue };
            match coding.knots.iter().find(|known| known.0 == variable.label) {
                Some(known) if known.1.len() == count + 1 => {}
                Some(_) => refuse!("{} has two sizes", quote(&variable.label); "give it one"),
                None => coding.knots.push((variable.label.clone(), sheet.knots(variable, count)?)),
            }
        }
        Ok(Self { roles, sums, coding, variables: Vec::new(), products: Vec::new() })
    }

    fn variable(&mut self, sheet: &Sheet, variable: &Variable) -> Result<usize> {
        if let Some(known) = self.variables.iter().position(|known| known.variable == *variable) {
            return Ok(known);
        }
        self.variables.push(sheet.coded(variable, self.roles, &mut self.coding)?);
        Ok(self.variables.len() - 1)
    }

    /// The place of a product, which is new unless its name is known.
    fn place(&mut self, product: Product) -> usize {
        self.products.iter().position(|known| known.name == product.name).unwrap_or_else(|| {
            self.products.push(product);
            self.products.len() - 1
        })
    }

    fn whole(&mut self, sheet: &Sheet, variable: &Variable) -> Result<usize> {
        let index = self.variable(sheet, variable)?;
        Ok(self.place(Product { name: variable.label.clone(), factors: vec![(index, 0)] }))
    }

    /// The products of some terms. A factor leaves out its reference level where earlier terms stand for that (Chambers and
    /// Hastie, Statistical Models in S, 1992, section 2.4).
    fn of_terms(&mut self, sheet: &mut Sheet, terms: &Terms) -> Result<Vec<usize>> {
        let (mut places, mut has_constant) = (Vec::new(), terms.has_intercept);
        for (position, term) in terms.terms.iter().enumerate() {
            let mut products = vec![Product { name: String::new(), factors: Vec::new() }];
            for &member in term {
                let index = self.variable(sheet, &terms.variables[member])?;
                let coded = &self.variables[index];
                let is_within =
                    |earlier: &notation::Term| term.iter().all(|other| *other == member || earlier.contains(other));
                let is_contrast = coded.is_factor()
                    && match term.len() {
                        1 => std::mem::replace(&mut has_constant, true),
                        _ => terms.terms[..position].iter().any(is_within),
                    };
                if term.len() == 1 {
                    coded.note_empty_levels(sheet);
                }
                let names = coded.names();
                limits::count(
                    "the number of columns of a term",
                    (names.len() * products.len()) as u64,
                    1..=limits::PARAMETERS as u64,
                )?;
                let times = |(column, name): (usize, &String)| {
                    Vec::from_iter(products.iter().map(|product| Product {
                        name: if product.name.is_empty() { name.clone() } else { format!("{}:{name}", product.name) },
                        factors: [&product.factors[..], &[(index, column)]].concat(),
                    }))
                };
                products = names.iter().enumerate().skip(usize::from(is_contrast)).flat_map(times).collect();
            }
            places.extend(products.into_iter().map(|product| self.place(product)));
            limits::count("the number of columns of the terms", places.len() as u64, 0..=limits::PARAMETERS as u64)?;
        }
        Ok(places)
    }

    /// Replaces the columns that `roles` name for terms by the terms' own, which come last. `given` are those of the file's
    /// columns that stay as they are, and `read` all that terms read.
    pub fn finish(mut self, sheet: &mut Sheet, shape: Shape, given: &[usize], read: &[usize]) -> Result<()> {
        let mut covariates = Covariates::default();
        let mut kept = Vec::new();
        for &origin in given {
            let name = sheet.names[sheet.place_of(origin)].clone();
            let number = (origin + 1).to_string();
            covariates.given.push(sheet.file_names.get(origin).cloned().unwrap_or(number));
            let variable = Variable { label: name.clone(), form: Form::Number, argument: format!("`{name}`") };
            kept.push(self.whole(sheet, &variable)?);
        }
        let (sums, mut places) = (std::mem::take(&mut self.sums), Vec::new());
        for (_, terms) in &sums {
            if shape == Shape::Table && !terms.has_intercept {
                refuse!("the terms remove the intercept, but a table always has c"; "leave out the 0 or the -1");
            }
            let offsets = terms.offsets.iter().map(|offset| self.whole(sheet, offset)).collect::<Result<Vec<_>>>()?;
            places.push((self.of_terms(sheet, terms)?, offsets));
        }
        self.check_categories(sheet)?;
        if shape == Shape::Observations {
            covariates.sources =
                sheet.sources(read, &self.variables, |name| self.products.iter().any(|product| product.name == name));
        }
        let first = self.write_columns(sheet, read)?;
        let is_known = self.coding.aliased.is_some();
        let mut aliased = self.coding.aliased.take().unwrap_or_default();
        for ((name, terms), (mut columns, offsets)) in sums.iter().zip(places) {
            let label =
                |place: usize| format!("{name}{}{}", if name.is_empty() { "" } else { "." }, self.products[place].name);
            if !is_known {
                let of_sheet = Vec::from_iter(columns.iter().map(|place| first + place));
                aliased.extend(sheet.aliased(&of_sheet, terms.has_intercept)?.into_iter().map(|k| label(columns[k])));
            }
            columns.retain(|&place| !aliased.contains(&label(place)));
            let names = |places: &[usize]| places.iter().map(|&place| self.products[place].name.clone()).collect();
            let (has_intercept, name) = (terms.has_intercept, name.clone());
            covariates.predictors.push(Predictor {
                name,
                has_intercept,
                columns: names(&columns),
                offsets: names(&offsets),
            });
            kept.extend(columns);
            if shape == Shape::Table {
                offsets.iter().for_each(|place| sheet.add_offset(first + place, &mut kept, first));
            } else {
                kept.extend(offsets);
            }
        }
        if !is_known && !aliased.is_empty() {
            let within = if sheet.marks.sets.is_empty() { "" } else { " within the sets" };
            let names = list(&Vec::from_iter(aliased.iter().map(String::as_str)));
            sheet.warnings.push(message!(
                "there is no coefficient for {names}: such a term is constant{within}, or a combination of earlier ones";
                "leave it out"
            ));
        }
        let mut seen = std::collections::HashSet::new();
        kept.retain(|place| seen.insert(*place));
        if !kept.iter().copied().eq(0..self.products.len()) {
            sheet.select(&Vec::from_iter((0..first).chain(kept.iter().map(|place| first + place))));
        }
        sheet.marks.covariates = Covariates { count: kept.len(), ..covariates };
        sheet.marks.coding =
            Coding { aliased: Some(aliased), items: std::mem::take(&mut sheet.marks.coding.items), ..self.coding };
        Ok(())
    }

    fn check_categories(&self, sheet: &Sheet) -> Result<()> {
        for text in &self.roles.categories {
            let column = sheet.place_of(sheet.column_and_value(text)?.0);
            if !self.variables.iter().any(|coded| coded.is_factor() && coded.columns == [column]) {
                refuse!([Flag::Categories] "names {}, which is no factor of the terms", sheet.column_name(column); "add it to them, or remove it");
            }
        }
        Ok(())
    }

    /// Returns the place of the first product.
    fn write_columns(&self, sheet: &mut Sheet, read: &[usize]) -> Result<usize> {
        let is_offset = |column: usize| sheet.column(LOG_RATIO) == Some(column);
        let others = Vec::from_iter(
            (0..sheet.width()).filter(|&column| is_offset(column) || !read.contains(&sheet.origins[column])),
        );
        let (old, new) = (sheet.width(), others.len() + self.products.len());
        // The rows are held twice while they move on.
        memory::require(16.0 * (sheet.rows().count() * new) as f64, "a column for each term", "merge some levels")?;
        for index in 0..sheet.blocks.len() {
            let block = &sheet.blocks[index];
            let values = self.variables.iter().map(|coded| coded.values(sheet, block)).collect::<Result<Vec<_>>>()?;
            let mut written = Vec::with_capacity(block.lines.len() * new);
            for (row, cells) in block.values.chunks_exact(old).enumerate() {
                let product = |product: &Product| -> f64 {
                    product.factors.iter().map(|&(variable, column)| values[variable].at(row, column)).product()
                };
                written.extend(others.iter().map(|&column| cells[column]).chain(self.products.iter().map(product)));
            }
            sheet.blocks[index].values = written;
        }
        let origin = |product: &Product| {
            self.variables[product.factors[0].0].columns.first().map_or(0, |&column| sheet.origins[column])
        };
        let origins = Vec::from_iter(self.products.iter().map(origin));
        sheet.select_names(&others);
        sheet.names.extend(self.products.iter().map(|product| product.name.clone()));
        sheet.origins.extend(origins);
        Ok(others.len())
    }
}

impl Sheet {
    /// Adds a column to a table's log-ratio. If there is none, it becomes that, and joins the `kept` ones from `first` on.
    fn add_offset(&mut self, column: usize, kept: &mut Vec<usize>, first: usize) {
        let (Some(log_ratio), width) = (self.column(LOG_RATIO), self.width()) else {
            self.names[column] = LOG_RATIO.into();
            return kept.push(column - first);
        };
        let rows = self.blocks.iter_mut().flat_map(|block| block.values.chunks_exact_mut(width));
        rows.for_each(|row| row[log_ratio] += row[column]);
    }

    /// The places among `columns` of those that earlier ones span, together with a constant for all rows or for each set.
    fn aliased(&self, columns: &[usize], has_constant: bool) -> Result<Vec<usize>> {
        if columns.is_empty() {
            return Ok(Vec::new());
        }
        memory::require_matrices(4, columns.len())?;
        let (mut grams, mut firsts) = (Grams::one(columns.len(), Precision::Double), HashMap::default());
        let (mut changes, mut ones) = (Batch::new(columns.len(), 0), Batch::new(1, 0));
        let mut rows = self.rows().enumerate();
        for len in Batch::lengths(self.rows().count()) {
            changes.resize(len);
            ones.resize(len);
            ones.row_mut(0).fill(1.0);
            for (lane, (index, (_, row))) in rows.by_ref().take(len).enumerate() {
                let first = *firsts.entry(self.marks.sets.get(index).copied().map(label_bits)).or_insert(row);
                for (k, &column) in columns.iter().enumerate() {
                    changes.row_mut(k)[lane] = row[column] - if has_constant { first[column] } else { 0.0 };
                }
            }
            grams.add(&changes, &ones);
        }
        let gram = grams.finish().remove(0);
        if !gram.sum().is_finite() {
            refuse!("a term is too large to work with"; "rescale its column");
        }
        let (mut aliased, varying): (Vec<usize>, Vec<usize>) = (0..columns.len()).partition(|&k| gram[(k, k)] == 0.0);
        let gram = gram.select_rows(&varying).select_columns(&varying);
        if !varying.is_empty() && !has_full_rank(&gram, RANK_THRESHOLD) {
            aliased.extend(redundant_coordinates(&gram, RANK_THRESHOLD).into_iter().map(|k| varying[k]));
        }
        aliased.sort_unstable();
        Ok(aliased)
    }
}
