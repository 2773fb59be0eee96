//! The variables of terms on the rows of a sheet: numbers, levels and splines.

use super::notation::{Form, Variable};
use super::spline::{NaturalSpline, knots};
use crate::error::{Refusal, Result, refuse};
use crate::expression::{Names, Program};
use crate::format::{quote, show};
use crate::input::cell::{answer, number};
use crate::input::role::Roles;
use crate::input::selection;
use crate::input::sheet::{Block, Sheet};
use crate::message::Flag;
use crate::rules;
use crate::sample::covariates::{Coding, SourceColumn};
use crate::sample::marks::label_bits;
use foldhash::{HashMap, HashSet};

/// The code of a word is all but never below this.
const LEAST_CODE: f64 = 1e6;

/// A variable that knows its columns.
pub struct Coded {
    pub variable: Variable,
    /// Those of the sheet that it reads.
    pub columns: Vec<usize>,
    kind: Kind,
}

enum Kind {
    /// The column itself, unless there is a formula.
    Numbers(Option<Program>),
    Spline(Program, NaturalSpline),
    /// Each level with its code, and the place of each code.
    Levels(Vec<(String, f64)>, HashMap<u64, usize>),
}

/// A variable on the rows of one block.
pub enum Values {
    /// So many for each row.
    Numbers(usize, Vec<f64>),
    Levels(Vec<usize>),
}

/// Sorts as R does in most locales: signs before digits, those before letters, and letters in either case alike.
fn collation_key(word: &str) -> String {
    word.to_lowercase().chars().flat_map(|c| (!c.is_alphanumeric()).then_some('\0').into_iter().chain([c])).collect()
}

impl Values {
    #[inline]
    pub fn at(&self, row: usize, column: usize) -> f64 {
        match self {
            Self::Numbers(width, values) => values[row * width + column],
            Self::Levels(levels) => f64::from(levels[row] == column),
        }
    }
}

impl Coded {
    pub fn is_factor(&self) -> bool {
        matches!(self.kind, Kind::Levels(..))
    }

    /// Of its columns.
    pub fn names(&self) -> Vec<String> {
        let Variable { label, form, argument } = &self.variable;
        match (&self.kind, form) {
            (Kind::Levels(levels, _), _) => levels.iter().map(|level| format!("{argument}={}", level.0)).collect(),
            (_, Form::Spline(count)) => (1..=*count).map(|k| format!("{label}[{k}]")).collect(),
            _ => vec![label.clone()],
        }
    }

    pub fn note_empty_levels(&self, sheet: &mut Sheet) {
        if let Kind::Levels(levels, _) = &self.kind {
            sheet.note_empty_levels(self.columns[0], levels);
        }
    }

    pub fn values(&self, sheet: &Sheet, block: &Block) -> Result<Values> {
        let program = match &self.kind {
            Kind::Levels(_, places) => {
                let rows = block.values.chunks_exact(sheet.width());
                return Ok(Values::Levels(rows.map(|row| places[&label_bits(row[self.columns[0]])]).collect()));
            }
            Kind::Numbers(program) => program.as_ref(),
            Kind::Spline(program, _) => Some(program),
        };
        let values = sheet.evaluate(program, &self.columns, block)?;
        if let Some(row) = values.iter().position(|value| !value.is_finite()) {
            let cell =
                self.columns.first().map_or(0.0, |&column| sheet.number(block.values[row * sheet.width() + column]));
            let place = self.columns.first().map_or(String::new(), |&column| sheet.cell(block.lines[row], column));
            refuse!("{place} holds {}, where {} is no finite number", show(cell), quote(&self.variable.label); "change the term, or remove the row");
        }
        Ok(match (&self.kind, self.variable.form) {
            (Kind::Spline(_, spline), Form::Spline(count)) => {
                Values::Numbers(count, values.iter().flat_map(|&x| Vec::from(spline.at(x).data)).collect())
            }
            _ => Values::Numbers(1, values),
        })
    }
}

impl Sheet {
    /// The word that a cell stands for, unless it is a number.
    fn word_of(&self, cell: f64) -> Option<&String> {
        (cell >= LEAST_CODE).then(|| self.marks.words.get(&cell.to_bits()))?
    }

    /// NaN for text.
    fn number(&self, cell: f64) -> f64 {
        self.word_of(cell).map_or(cell, |word| number(word).map(|found| found.0).or(answer(word)).unwrap_or(f64::NAN))
    }

    fn columns_of(&self, variable: &Variable) -> Result<Vec<usize>> {
        let find = |name: String| match self.file_names.is_empty() {
            true => selection::find(&name, &self.names, 0),
            false => Ok(self.place_of(selection::find(&name, &self.file_names, self.file_names.len())?)),
        };
        variable.columns().into_iter().map(find).collect()
    }

    fn evaluate(&self, program: Option<&Program>, columns: &[usize], block: &Block) -> Result<Vec<f64>> {
        let read = |&column: &usize| {
            let cell = |(row, &line): (&[f64], &usize)| match self.number(row[column]) {
                value if value.is_nan() && !row[column].is_nan() => refuse!(
                    "{} holds {}, which is not a number", self.cell(line, column), quote(&self.marks.word(row[column]));
                    "write one", Flag::Linear.given("for a factor, make the column a term of")
                ),
                value => Ok(value),
            };
            block.values.chunks_exact(self.width()).zip(&block.lines).map(cell).collect::<Result<Vec<f64>>>()
        };
        let mut inputs = columns.iter().map(read).collect::<Result<Vec<_>>>()?;
        let Some(program) = program else { return Ok(inputs.remove(0)) };
        let mut values = Vec::new();
        program.evaluate_columns(&[], &Vec::from_iter(inputs.iter().map(Vec::as_slice)), &mut values, &mut []);
        Ok(values)
    }

    fn program(variable: &Variable) -> Result<Program> {
        let (variables, label) = (variable.columns(), quote(&variable.label));
        if variables.is_empty() {
            refuse!("{label} reads no column"; "leave it out");
        }
        let names = Names { variables: &variables, covariates: variables.len(), ..Names::default() };
        Program::compile(&variable.argument, names).map_err(|error| Refusal::Input(error.message().within(&label)))
    }

    pub(super) fn knots(&self, variable: &Variable, count: usize) -> Result<Vec<f64>> {
        let (program, columns, mut values) = (Self::program(variable)?, self.columns_of(variable)?, Vec::new());
        for block in &self.blocks {
            values
                .extend(self.evaluate(Some(&program), &columns, block)?.into_iter().filter(|value| value.is_finite()));
        }
        let Some(knots) = knots(values, count) else {
            refuse!("the values of {} tie too often for {count} columns", quote(&variable.label); "take fewer", "make it a factor");
        };
        Ok(knots)
    }

    /// Whether a column holds text. A few words among many numbers are slips.
    fn holds_text(&self, column: usize) -> Result<bool> {
        let is_text = |cell: f64| self.word_of(cell).is_some_and(|word| number(word).is_none());
        let Some((line, row)) = self.rows().find(|(_, row)| is_text(row[column])) else { return Ok(false) };
        let cells = self.rows().map(|(_, row)| row[column]);
        if HashSet::from_iter(cells.filter(|&cell| !is_text(cell)).map(label_bits)).len() > rules::NUMBERS_AMONG_LEVELS
        {
            refuse!(
                "{} holds {} among numbers", self.cell(line, column), quote(&self.marks.word(row[column]));
                "write a number", "write the term as a factor()"
            );
        }
        Ok(true)
    }

    pub(super) fn coded(&self, variable: &Variable, roles: &Roles, coding: &mut Coding) -> Result<Coded> {
        let (columns, known) = (self.columns_of(variable)?, &roles.coding);
        let categories = roles.categories.iter().map(|text| self.column_and_value(text)).collect::<Result<Vec<_>>>()?;
        let category = categories.into_iter().find(|category| columns == [self.place_of(category.0)]);
        let fitted = known.levels.iter().find(|pair| pair.0 == variable.label).map(|pair| &pair.1[..]);
        let is_factor = match variable.form {
            Form::Column if known.aliased.is_some() => fitted.is_some(),
            Form::Column => category.is_some() || self.holds_text(columns[0])?,
            form => form == Form::Factor,
        };
        let kind = match (variable.form, coding.knots.iter().find(|pair| pair.0 == variable.label)) {
            _ if is_factor => {
                let levels =
                    self.levels(columns[0], category.and_then(|category| category.1), fitted, collation_key)?;
                coding.levels.extend(
                    fitted
                        .is_none()
                        .then(|| (variable.label.clone(), levels.iter().map(|level| level.0.clone()).collect())),
                );
                let places = levels.iter().enumerate().map(|(place, level)| (label_bits(level.1), place)).collect();
                Kind::Levels(levels, places)
            }
            (Form::Column, _) => Kind::Numbers(None),
            (Form::Spline(_), Some((_, knots))) => Kind::Spline(Self::program(variable)?, NaturalSpline::new(knots)),
            _ => Kind::Numbers(Some(Self::program(variable)?)),
        };
        Ok(Coded { variable: variable.clone(), columns, kind })
    }

    /// The file's columns that terms have `read`. Those that stay need no copy.
    pub(super) fn sources(
        &self,
        read: &[usize],
        variables: &[Coded],
        stays: impl Fn(&str) -> bool,
    ) -> Vec<SourceColumn> {
        let source = |column: usize| {
            let (name, cells) = (self.names[column].clone(), self.rows().map(|(_, row)| row[column]));
            let factor = variables.iter().find(|coded| coded.is_factor() && coded.columns == [column]);
            match factor.map(|coded| &coded.kind) {
                Some(Kind::Levels(levels, places)) => SourceColumn {
                    name,
                    values: cells.map(|cell| places[&label_bits(cell)] as f64).collect(),
                    levels: levels.iter().map(|level| level.0.clone()).collect(),
                },
                _ if stays(&name) => SourceColumn { name, values: Vec::new(), levels: Vec::new() },
                _ => SourceColumn { name, values: cells.map(|cell| self.number(cell)).collect(), levels: Vec::new() },
            }
        };
        read.iter().map(|&origin| source(self.place_of(origin))).collect()
    }
}
