//! The matrices from a table of samples.
//!
//! Data and noise rows together are a sample of the mixture N_d p_d + N_n p_n, so every row counts,
//! with the weight q/(N_d q + N_n).

use super::sums::{Correction, Cursor, Points, jackknife, total_of};
use crate::error::{Result, distrust, refuse};
use crate::integrate::estimate::Estimate;
use crate::integrate::request::Request;
use crate::integrate::verdict::table_check::{self, ScoreTest};
use crate::message::{Action, Message, message};
use crate::numeric::batch::{Batch, Row};
use crate::numeric::gram::Precision;
use crate::numeric::vector::{add_dots, least};
use crate::sample::bridge::Bridge;
use crate::sample::consistency::Classifier;
use crate::sample::jackknife::stretch_count;
use crate::sample::{Rows, centre_scores, gather};
use crate::table::Table;
use nalgebra::DVector;
use std::borrow::Cow;
use std::ops::Range;
use std::sync::Arc;

/// The step in the constant with which the sums are differentiated.
const NUDGE: f64 = 0.01;
/// The share of a large table on which that is done, and the rows of each sample that it must hold.
const SLOPE_SHARE: f64 = 0.125;
const SLOPE_ROWS: f64 = 1000.0;
/// Entries of the groups' matrices that are kept however small the table is.
const KEPT_ENTRIES: usize = 32_000_000;

/// Some rows of one sample: its side, their batch, their lanes there, and their log-ratios.
type Piece<'a> = (usize, Cow<'a, Batch>, Range<usize>, Cow<'a, [f64]>);

#[derive(Clone)]
pub struct Tabulated {
    table: Arc<Table>,
    centre: DVector<f64>,
    /// What makes `log_ratio` the true log q.
    constant: f64,
    /// ln(N_d/N_n).
    log_odds: f64,
    groups: usize,
    /// How far the constant moves when each group is left out.
    shifts: Vec<f64>,
    /// What suits sums with bounded weights.
    precision: Precision,
    warnings: Vec<Message>,
}

impl Tabulated {
    pub fn new(table: Arc<Table>) -> Result<Self> {
        if table.is_marked() {
            refuse!("a table with sets, groups or weights gives no prediction"; Action::Run("fit").after("for its errors and the noise that it needs, use"));
        }
        let (data, noise) = (&table.data, &table.noise);
        if data.len() == 0 {
            refuse!("a prediction needs data rows, and the table has none"; "add them, or estimate log Z with fit");
        }
        let fewest = if noise.len() == 0 { data.len() } else { data.len().min(noise.len()) };
        let mut tabulated = Self {
            centre: mean_scores(&table),
            precision: Precision::Double,
            constant: 0.0,
            log_odds: (data.len() as f64 / noise.len() as f64).ln(),
            groups: if table.has_chains() { stretch_count(table.names.len()).min(fewest) } else { table.groups },
            shifts: Vec::new(),
            warnings: table.order_warnings(),
            table: table.clone(),
        };
        let times =
            table.samples().map(|rows| table.dependence(rows).map_or(1.0, |dependence| dependence.time.max(1.0)));
        if noise.len() == 0 {
            tabulated.warnings.extend(check_normalised(&data.offsets, times[0])?);
            return Ok(tabulated);
        }
        let bridge = Bridge::solve(&data.offsets, &noise.offsets);
        tabulated.warnings.extend(bridge.check(&data.offsets, &noise.offsets)?);
        tabulated.constant = bridge.constant;
        let classifier = Classifier::new(table.samples(), [&data.offsets, &noise.offsets], bridge.constant);
        // One Newton step on the bridge equation without the group.
        let shift = |group: usize| {
            let of_side = |side: usize| {
                tabulated.members(side, group).iter().map(|&row| classifier.residuals[side][row]).sum::<f64>()
            };
            -(of_side(0) + of_side(1)) / bridge.overlap
        };
        tabulated.shifts = (0..tabulated.groups).map(shift).collect();
        let test = ScoreTest::new(&table, &tabulated.centre, &classifier);
        tabulated.warnings.extend(table_check::warning(&table, test.as_ref(), &classifier, times[0].max(times[1])));
        tabulated.precision = test.map_or(Precision::Double, |test| test.precision);
        Ok(tabulated)
    }

    /// The stored rows of one sample in a group.
    fn members(&self, side: usize, group: usize) -> Vec<usize> {
        let rows = self.table.samples()[side];
        if self.is_serial() {
            self.table.stretch(rows, group, self.groups)
        } else {
            self.table.group(rows, group).collect()
        }
    }

    /// The largest log q of any data row.
    pub fn largest_log_ratio(&self) -> f64 {
        self.table.data.offsets.iter().fold(0.0, |largest, log_ratio| largest.max(log_ratio + self.constant))
    }

    pub fn expect(&self, request: &Request) -> Result<Estimate> {
        let nudged = Self { constant: self.constant + NUDGE, ..self.clone() };
        let steps = self.shifts.iter().map(|shift| shift / NUDGE).collect();
        // Many rows with moderate weights show the slope in a part of them.
        let is_plenty = self.precision(request) == Precision::Single
            && !self.is_serial()
            && self.table.data.len().min(self.table.noise.len()) as f64 * SLOPE_SHARE > SLOPE_ROWS;
        let groups = if is_plenty { (SLOPE_SHARE * self.groups as f64).ceil() as usize } else { self.groups };
        let moved =
            (!self.shifts.is_empty() && !request.rough).then(|| total_of(&nudged, request, groups)).transpose()?;
        let mut estimate = jackknife(self, request, moved.map(|moved| Correction { moved, groups, steps }))?;
        estimate.warnings.extend(self.warnings.iter().cloned());
        Ok(estimate)
    }
}

fn mean_scores(table: &Table) -> DVector<f64> {
    let (mut sums, mut scores) = (DVector::zeros(table.names.len()), Batch::new(table.names.len(), 0));
    for stored in &table.data.batches {
        table.scores(stored, 0..stored.len(), &mut scores);
        add_dots(sums.as_mut_slice(), &Row::ones()[..stored.len()], &scores);
    }
    sums / table.data.len() as f64
}

/// With data rows alone, E[1/q] is the noise's mass on the data's support: at most one, and usually one.
fn check_normalised(log_ratios: &[f64], correlation_time: f64) -> Result<Vec<Message>> {
    let count = log_ratios.len() as f64;
    let lowest = least(log_ratios);
    let scaled = log_ratios.iter().map(|log_ratio| (lowest - log_ratio).exp());
    let (mean, square) = (scaled.clone().sum::<f64>() / count, scaled.map(|x| x * x).sum::<f64>() / count);
    let (log_mass, error) =
        (mean.ln() - lowest, ((square / (mean * mean) - 1.0).max(0.0) * correlation_time / count).sqrt());
    let finding = format!("the mean of exp(-log_ratio) over the data rows is e^{log_mass:.2}, not 1");
    if !(-20.0..=1e-3 + 6.0 * error).contains(&log_mass) {
        distrust!(
            "log_ratio is not normalised, or the noise does not overlap the data: {finding}";
            "add noise rows, so that the constant can be estimated"
        );
    }
    let low = log_mass < -0.05 - 10.0 * error;
    Ok(low
        .then(|| {
            message!(
                "{finding}, so either log_ratio is not normalised, or much of the noise lies where no data do";
                "add noise rows, so that the constant can be estimated"
            )
        })
        .into_iter()
        .collect())
}

impl Points for Tabulated {
    fn centre(&self) -> &DVector<f64> {
        &self.centre
    }

    fn groups(&self) -> usize {
        self.groups
    }

    fn is_serial(&self) -> bool {
        self.table.has_chains()
    }

    fn pooled_sizes(&self) -> Option<[usize; 2]> {
        (self.table.noise.len() > 0).then(|| self.table.samples().map(Rows::len))
    }

    fn estimates_mean(&self) -> bool {
        true
    }

    fn precision(&self, request: &Request) -> Precision {
        if request.is_moderate() { self.precision } else { Precision::Double }
    }

    fn revisit(&self, entries: usize) -> Option<Arc<dyn Points + Send>> {
        let stored = (self.table.data.len() + self.table.noise.len()) * self.table.data.batches[0].rows();
        (entries > stored.max(KEPT_ENTRIES)).then(|| Arc::new(self.clone()) as _)
    }

    fn cursor<'a>(&'a self, group: usize, _rough: bool) -> Cursor<'a> {
        let table = &*self.table;
        let pieces = move |(side, rows): (usize, &'a Rows)| -> Box<dyn Iterator<Item = Piece<'a>> + 'a> {
            if !self.is_serial() {
                let piece =
                    move |(batch, lanes, log_ratios)| (side, Cow::Borrowed(batch), lanes, Cow::Borrowed(log_ratios));
                return Box::new(rows.pieces(table.group(rows, group)).map(piece));
            }
            let members = self.members(side, group);
            Box::new((0..members.len()).step_by(Batch::CAPACITY).map(move |start| {
                let piece = &members[start..members.len().min(start + Batch::CAPACITY)];
                let log_ratios = piece.iter().map(|&row| rows.offsets[row]).collect();
                (side, Cow::Owned(gather(&rows.batches, piece).remove(0)), 0..piece.len(), log_ratios)
            }))
        };
        let mut pieces = table.samples().into_iter().enumerate().flat_map(pieces);
        Box::new(move |nodes| {
            let Some((side, batch, lanes, log_ratios)) = pieces.next() else { return false };
            table.scores(&batch, lanes, &mut nodes.scores);
            centre_scores(&mut nodes.scores, &self.centre);
            nodes.set_pooled(&log_ratios, self.constant, self.log_odds);
            nodes.from_noise = side == 1;
            true
        })
    }
}
