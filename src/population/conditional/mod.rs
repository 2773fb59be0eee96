//! A model with covariates at fixed parameters: the law of the responses for each row.
//!
//! A few states are summed, a curved space has its rule, one or two variables are integrated on lines, and anything larger is sampled row by row.

mod distinct;
mod law;
pub mod normalizers;

pub use distinct::Distinct;
pub use law::RowLaw;

use super::Population;
use super::ensemble::Effort;
use super::frozen::Frozen;
use crate::density::lines::{Axis, Fault, Lines};
use crate::density::rule::Rule;
use crate::error::{Refusal, Result, distrust};
use crate::expression::Separated;
use crate::message::{Flag, Topic, message};
use crate::model::{Model, responses};
use crate::numeric::batch::Batch;
use crate::numeric::memo::Memo;
use crate::numeric::random::{Generator, Purpose, pick, running_sums, split_mix, stream};
use crate::numeric::vector::{add_constant, add_multiple, dot, exp_into, greatest, least, sum};
use crate::sample::{coordinate, gather};
use crate::space::{Ends, Space};
use law::Nodes;
use std::collections::BTreeSet;
use std::ops::Range;
use std::sync::Arc;

/// States that are summed for each row. One variable with more than the few is left to a line.
const MOST_STATES: f64 = 4096.0;
const FEW_STATES: f64 = 64.0;

/// The most nodes of a curved space's first rule, and of the one that a row needs.
const ROW_NODES: (usize, usize) = (8192, 300_000);
/// Variables that are integrated on lines within lines.
const NESTED: usize = 2;

/// Rows that show the width of the others.
const PILOT_ROWS: usize = 5;

/// Distinct rows that are sampled once each, and those that are kept to be drawn from again.
pub const SAMPLED_ROWS: usize = 10_000;
pub const KEPT_ROWS: usize = 128;

/// The draws behind such a row's log Z, and those that stand for its law.
const DRAWS: u64 = 16_384;
pub const DRAWN_NODES: usize = 8192;

/// A node with less mass is left out.
const LEAST_MASS: f64 = 1e-16;

enum Route {
    /// A column for each response, and the log-weights unless the nodes are all the states.
    Rule(Vec<Vec<f64>>, Option<Vec<f64>>),
    Lines(Vec<Axis>),
    Sampled(Effort, Memo<u64, Arc<Population>, { 2 * KEPT_ROWS }>),
}

pub struct RowLaws {
    pub model: Arc<dyn Model>,
    pub theta: Vec<f64>,
    responses: usize,
    separated: Option<Arc<Separated>>,
    /// The statistic and the parameter of each entry of the map from statistics to scores.
    entries: Vec<(usize, usize)>,
    route: Route,
}

/// How a caller departs from the usual.
#[derive(Clone, Copy, Default)]
pub struct Options {
    pub effort: Option<Effort>,
    /// Confines the responses to the range of the rows, widened by this multiple of it on each side.
    pub margin: Option<f64>,
    /// The most of a line's mass that one panel may hold.
    pub largest_share: Option<f64>,
}

/// A column for each response, and then for each of the density's other inputs.
type Columns = Vec<Vec<f64>>;

/// All the states between some `ends`, or of a finite space, if they are few.
fn states(space: &dyn Space, ends: Option<&[Ends]>) -> Option<Rule> {
    let Some(ends) = ends else {
        return space.rule(0).filter(|rule| rule.is_finite() && rule.size() as f64 <= MOST_STATES);
    };
    let states: f64 = ends.iter().map(|(low, high)| (high - low + 1.0).max(0.0)).product();
    let of_axis = |&(low, high): &Ends| Vec::from_iter((0..=(high - low) as u32).map(|step| low + f64::from(step)));
    let is_few = space.is_lattice() && (1.0..=if ends.len() == 1 { FEW_STATES } else { MOST_STATES }).contains(&states);
    is_few.then(|| Rule::of_values(&Vec::from_iter(ends.iter().map(of_axis))))?
}

/// The nodes of the first rule that can serve a row, on a space that has rules and is small enough.
fn least_nodes(space: &dyn Space) -> Option<usize> {
    space.rule(1).map(|rule| rule.size()).filter(|&size| size <= ROW_NODES.0)
}

/// About how many points the integral of one row takes, unless it must be sampled.
pub fn row_cost(model: &dyn Model) -> Option<usize> {
    let space = model.space();
    let ends = space.ends();
    let on_lines = ends.as_ref().filter(|ends| ends.len() <= NESTED).map(|ends| 150_usize.pow(ends.len() as u32));
    states(&*space, ends.as_deref()).map(|rule| rule.size()).or(on_lines).or_else(|| least_nodes(&*space))
}

/// The finest rule that any of some rows needs: a few at even steps, and those at the ends of each covariate.
fn rule_for(model: &Arc<dyn Model>, theta: &[f64], rows: &[Batch]) -> Result<Arc<Rule>, Fault> {
    let (total, covariates) = (rows.iter().map(Batch::len).sum::<usize>(), responses(&**model)..model.dim());
    let extremes = covariates.clone().flat_map(|axis| {
        let by_value = move |a: &usize, b: &usize| coordinate(rows, *a, axis).total_cmp(&coordinate(rows, *b, axis));
        [(0..total).min_by(by_value), (0..total).max_by(by_value)]
    });
    let needed = |row: usize| {
        let law = Population::new(
            Frozen::model(model, theta, &Vec::from_iter(covariates.clone().map(|axis| coordinate(rows, row, axis)))),
            None,
        );
        let fault = || if law.escape_at_faces().is_some() { Fault::Unbounded } else { Fault::Unresolved };
        law.settled().map(|found| found.rule).filter(|rule| rule.size() <= ROW_NODES.1).ok_or_else(fault)
    };
    let some = BTreeSet::from_iter((0..total).step_by(total.div_ceil(PILOT_ROWS).max(1)).chain(extremes.flatten()));
    let rules = some.into_iter().map(needed).collect::<Result<Vec<_>, Fault>>()?;
    rules.into_iter().max_by_key(|rule| rule.size()).ok_or(Fault::NoMass)
}

impl Route {
    fn by(rule: &Rule) -> Self {
        let (points, log_weights): (Vec<Batch>, Vec<_>) =
            (0..rule.batch_count()).map(|index| rule.batch(index)).unzip();
        let column = |axis: usize| points.iter().flat_map(|batch| batch.row(axis)).copied().collect();
        let log_weights = (!rule.is_finite())
            .then(|| log_weights.iter().flat_map(|logs| logs.iter().copied()).take(rule.size()).collect());
        Self::Rule((0..points[0].rows()).map(column).collect(), log_weights)
    }
}

impl From<Fault> for Refusal {
    fn from(fault: Fault) -> Self {
        Self::Unreliable(match fault {
            Fault::Unbounded => {
                message!("at some covariates the density does not integrate"; Flag::Support.given("bound it with"), "give it lighter tails")
                    .on(Topic::Normalizer)
            }
            Fault::NoMass => message!("at some covariates the density is zero or undefined everywhere"; Flag::Param.given("give other values with")),
            Fault::Unresolved => message!("at some covariates the density is too rough to integrate"; Flag::Estimator.set_to("use", "ranking")),
        })
    }
}

/// Each entry of some columns as often as its run says.
fn spread(columns: &[Vec<f64>], runs: &[(usize, usize)]) -> Columns {
    let count = runs.iter().map(|run| run.1).sum();
    let of_column = |column: &Vec<f64>| {
        let mut spread = Vec::with_capacity(count);
        runs.iter().for_each(|&(row, count)| spread.resize(spread.len() + count, column[row]));
        spread
    };
    columns.iter().map(of_column).collect()
}

impl RowLaws {
    /// For these `rows`, and any like them. Their responses are hints, and may be NaN.
    pub fn new(model: &Arc<dyn Model>, theta: &[f64], rows: &[Batch], options: Options) -> Result<Self> {
        let (count, separated) = (responses(&**model), model.capabilities().separated());
        let seen = |axis: usize| {
            let extremes = rows.iter().map(|batch| [least(batch.row(axis)), greatest(batch.row(axis))]);
            extremes.reduce(|a, b| [a[0].min(b[0]), a[1].max(b[1])]).filter(|[least, most]| least <= most)
        };
        let space = model.space();
        let (mut ends, is_integer) = (space.ends(), space.is_lattice());
        space.check(count)?;
        for (axis, ends) in ends.iter_mut().flatten().enumerate() {
            if let Some((margin, [least, most])) = options.margin.zip(seen(axis)) {
                let margin = if is_integer || most == least {
                    (margin * (most - least)).ceil() + 1.0
                } else {
                    margin * (most - least)
                };
                *ends = (ends.0.max(least - margin), ends.1.min(most + margin));
            }
        }
        let route = match (states(&*space, ends.as_deref()), ends) {
            (Some(rule), _) => Route::by(&rule),
            (_, None) if least_nodes(&*space).is_some() => Route::by(&*rule_for(model, theta, rows)?),
            (_, Some(ends)) if count <= NESTED => {
                Route::Lines((0..count).map(|axis| Axis::new(ends[axis], is_integer, seen(axis))).collect())
            }
            _ => Route::Sampled(options.effort.unwrap_or(Effort { seed: 0, draws: None }), Memo::default()),
        };
        let entries =
            separated.as_ref().map_or_else(|| (0..theta.len()).map(|k| (k, k)).collect(), |form| form.slopes.clone());
        let mut laws = Self { model: model.clone(), theta: theta.into(), responses: count, separated, entries, route };
        laws.fit_axes(rows, options.largest_share)?;
        Ok(laws)
    }

    /// A few rows show how wide the lines are. They also end a hopeless integral early.
    fn fit_axes(&mut self, rows: &[Batch], largest_share: Option<f64>) -> Result<()> {
        let Route::Lines(axes) = &self.route else { return Ok(()) };
        let (mut axes, total) = (axes.clone(), rows.iter().map(Batch::len).sum::<usize>());
        let some = gather(rows, &Vec::from_iter((0..total).step_by(total.div_ceil(PILOT_ROWS))));
        let mut columns = self.inputs(&some[0], false).0;
        for (column, axis) in columns.iter_mut().zip(&axes) {
            column.iter_mut().filter(|hint| hint.is_nan()).for_each(|hint| *hint = axis.middle());
        }
        for axis in (0..axes.len()).rev() {
            let lines = self.lines(&axes, axis, &columns);
            (0..some[0].len()).filter(|_| axis == 0).try_for_each(|line| lines.log_mass(line).map(drop))?;
            axes[axis] = axes[axis].like(&lines);
        }
        axes.iter_mut().for_each(|axis| axis.largest_share = largest_share.unwrap_or(f64::INFINITY));
        self.route = Route::Lines(axes);
        Ok(())
    }

    pub fn is_sampled(&self) -> bool {
        matches!(self.route, Route::Sampled(..))
    }

    pub fn is_summed(&self) -> bool {
        matches!(self.route, Route::Rule(_, None))
    }

    pub fn statistic_count(&self) -> usize {
        self.separated.as_ref().map_or(self.theta.len(), |form| form.statistic_count)
    }

    /// What the density takes of some rows, and the slopes of their scores in the statistics if those are wanted. Without a
    /// separated form there are none, as the statistics are the scores.
    fn inputs(&self, rows: &Batch, with_slopes: bool) -> (Columns, Columns) {
        let all = Vec::from_iter((0..rows.rows()).map(|axis| rows.row(axis)));
        let Some(form) = &self.separated else { return (all.into_iter().map(Vec::from).collect(), Vec::new()) };
        let mut found = vec![Vec::new(); form.input_count + if with_slopes { form.slopes.len() } else { 0 }];
        form.inputs.evaluate_columns(&self.theta, &all, &mut Vec::new(), &mut found);
        let slopes = found.split_off(form.input_count);
        (all[..self.responses].iter().map(|column| column.to_vec()).chain(found).collect(), slopes)
    }

    /// Appends log p⁰, and the statistics unless there is no column for them.
    fn evaluate(&self, columns: &[&[f64]], logs: &mut Vec<f64>, statistics: &mut [Vec<f64>]) {
        if let Some(form) = &self.separated {
            return form.kernel.evaluate_columns(&[], columns, logs, statistics);
        }
        let batch = |(index, len): (usize, usize)| {
            let mut points = Batch::new(columns.len(), len);
            columns.iter().enumerate().for_each(|(axis, column)| {
                points.row_mut(axis).copy_from_slice(&column[index * Batch::CAPACITY..][..len])
            });
            points.routine = true;
            points
        };
        let (points, first) = (Vec::from_iter(Batch::lengths(columns[0].len()).enumerate().map(batch)), logs.len());
        if statistics.is_empty() {
            logs.resize(first + columns[0].len(), f64::NAN);
            return self.model.log_density_anywhere(&self.theta, &points, &mut logs[first..]);
        }
        let scores = &mut Batch::new(self.theta.len(), 0);
        self.model.log_density_many(&self.theta, &Vec::from_iter(&points), scores, &mut |_, values, scores| {
            logs.extend_from_slice(values);
            statistics.iter_mut().enumerate().for_each(|(k, column)| column.extend_from_slice(scores.row(k)));
        });
    }

    /// Along one axis, with the earlier ones as `columns` have them and the later ones integrated out.
    fn lines<'a>(&self, axes: &'a [Axis], axis: usize, columns: &[Vec<f64>]) -> Lines<'a> {
        Lines::integrate(&axes[axis], &columns[axis], &mut |runs, places, logs| {
            let (before, after) = (spread(&columns[..axis], runs), spread(&columns[axis + 1..], runs));
            let all =
                Vec::from_iter(before.iter().map(Vec::as_slice).chain([places]).chain(after.iter().map(Vec::as_slice)));
            if axis + 1 == axes.len() {
                return self.evaluate(&all, logs, &mut []);
            }
            for (first, len) in (0..).step_by(Batch::CAPACITY).zip(Batch::lengths(places.len())) {
                let inner = self.lines(
                    axes,
                    axis + 1,
                    &Vec::from_iter(all.iter().map(|column| column[first..][..len].to_vec())),
                );
                let log_mass = |line: usize| match inner.log_mass(line) {
                    Err(Fault::Unbounded) => f64::INFINITY,
                    other => other.unwrap_or(f64::NEG_INFINITY),
                };
                logs.extend((0..len).map(log_mass));
            }
        })
    }

    /// The responses at one row's covariates, as a density of their own.
    pub fn population(&self, rows: &Batch, lane: usize) -> Arc<Population> {
        let covariates = Vec::from_iter((self.responses..rows.rows()).map(|axis| rows.row(axis)[lane]));
        let population = || Population::new(Frozen::model(&self.model, &self.theta, &covariates), None);
        let Route::Sampled(effort, known) = &self.route else { return population() };
        let key = covariates.iter().fold(effort.seed, |key, value| split_mix(key ^ value.to_bits(), 0));
        known.get(key, || population().with_effort(Effort { seed: key, draws: effort.draws.or(Some(DRAWS)) }))
    }

    /// Lays the nodes of some lanes, and returns each one's number of them, its log Z and the error of that. States get their
    /// masses once they are evaluated.
    fn lay_nodes(
        &self,
        (rows, lanes): (&Batch, Range<usize>),
        columns: &[Vec<f64>],
        nodes: &mut Nodes,
    ) -> Result<Vec<(usize, f64, f64)>> {
        let Nodes { coordinates, masses, .. } = nodes;
        let mut found = Vec::with_capacity(lanes.len());
        match &self.route {
            Route::Rule(states, _) => {
                coordinates.iter_mut().zip(states).for_each(|(column, states)| *column = states.repeat(lanes.len()));
                found.resize(lanes.len(), (states[0].len(), f64::NAN, 0.0));
            }
            Route::Lines(axes) => {
                let lines = self.lines(axes, 0, columns);
                for line in 0..lanes.len() {
                    let first = masses.len();
                    lines.add_nodes(line, (1.0, LEAST_MASS), &mut coordinates[0], masses)?;
                    if let [outer, inner] = &mut coordinates[..] {
                        let (shares, mut within) =
                            (masses.split_off(first), spread(columns, &[(line, outer.len() - first)]));
                        within[0] = outer.split_off(first);
                        let crossing = self.lines(axes, 1, &within);
                        for (index, &share) in shares.iter().enumerate() {
                            crossing.add_nodes(index, (share, LEAST_MASS), inner, masses)?;
                            outer.resize(inner.len(), within[0][index]);
                        }
                    }
                    found.push((masses.len() - first, lines.log_mass(line)?, 0.0));
                }
            }
            Route::Sampled(effort, _) => {
                for lane in lanes {
                    let population = self.population(rows, lane);
                    let unsure = |error: Refusal| {
                        if let Refusal::Input(cause) = error {
                            Refusal::Unreliable(cause.on(Topic::Normalizer))
                        } else {
                            error
                        }
                    };
                    let (normalizer, sampler) = (population.normalizer().map_err(unsure)?, population.sampler()?);
                    let (mut points, rng) = (
                        Batch::new(self.responses, Batch::CAPACITY),
                        &mut stream(effort.seed, Purpose::Sample, normalizer.log_z.to_bits()),
                    );
                    for _ in 0..DRAWN_NODES / Batch::CAPACITY {
                        sampler(rng, &mut points);
                        coordinates
                            .iter_mut()
                            .enumerate()
                            .for_each(|(axis, column)| column.extend_from_slice(points.row(axis)));
                    }
                    masses.resize(coordinates[0].len(), (DRAWN_NODES as f64).recip());
                    found.push((DRAWN_NODES, normalizer.log_z, normalizer.error));
                }
            }
        }
        Ok(found)
    }

    /// Visits each row with its lane.
    pub fn each(&self, rows: &Batch, visit: &mut dyn FnMut(usize, &RowLaw)) -> Result<()> {
        let ((columns, all_slopes), count) = (self.inputs(rows, true), self.statistic_count());
        let room = (if self.model.has_costly_calls() { 1 << 22 } else { 1 << 15 }) / (count + 4);
        let cost = if let Route::Rule(nodes, _) = &self.route { Some(nodes[0].len()) } else { row_cost(&*self.model) };
        let together = (room / cost.unwrap_or(DRAWN_NODES)).clamp(1, Batch::CAPACITY);
        let (mut means, mut slopes) = (vec![0.0; count], vec![1.0; self.entries.len()]);
        let mut nodes = Nodes {
            coordinates: vec![Vec::new(); self.responses],
            statistics: vec![Vec::new(); count],
            ..Nodes::default()
        };
        for lanes in (0..rows.len()).step_by(together).map(|first| first..rows.len().min(first + together)) {
            let Nodes { coordinates, masses, logs, statistics } = &mut nodes;
            coordinates.iter_mut().chain(statistics).chain([masses, logs]).for_each(Vec::clear);
            let some = Vec::from_iter(columns.iter().map(|column| column[lanes.clone()].to_vec()));
            let found = self.lay_nodes((rows, lanes.clone()), &some, &mut nodes)?;
            let inputs = spread(&some[self.responses..], &Vec::from_iter(found.iter().map(|row| row.0).enumerate()));
            let all = Vec::from_iter(nodes.coordinates.iter().chain(&inputs).map(Vec::as_slice));
            self.evaluate(&all, &mut nodes.logs, &mut nodes.statistics);
            nodes.masses.resize(nodes.logs.len(), 0.0);
            let mut range = 0..0;
            for (lane, (length, mut log_z, log_z_error)) in lanes.zip(found) {
                range = range.end..range.end + length;
                if let Route::Rule(_, log_weights) = &self.route {
                    log_z = weigh_states(&mut nodes, range.clone(), log_weights.as_deref())?;
                }
                let masses = &nodes.masses[range.clone()];
                // The masses of a line miss one by rounding, which a large statistic would feel.
                let total = sum(masses);
                for (mean, statistic) in means.iter_mut().zip(&mut nodes.statistics) {
                    *mean = dot(masses, &statistic[range.clone()]) / total;
                    add_constant(&mut statistic[range.clone()], -*mean);
                }
                slopes.iter_mut().zip(&all_slopes).for_each(|(slope, column)| *slope = column[lane]);
                let (nodes, entries, range) = (&nodes, &self.entries[..], range.clone());
                visit(
                    lane,
                    &RowLaw {
                        log_z,
                        log_z_error,
                        means: &means,
                        nodes,
                        range,
                        masses,
                        row: (rows, lane),
                        entries,
                        slopes: &slopes,
                    },
                );
            }
        }
        Ok(())
    }

    /// Replaces the responses of some points by draws at their covariates.
    pub fn draw(&self, points: &mut [Batch], rng: &mut Generator) -> Result<()> {
        let steps = if let Route::Lines(axes) = &self.route { axes.len() } else { 1 };
        for axis in 0..steps {
            let distinct = Distinct::by(points, None, |other| other < axis || other >= self.responses);
            let (members, laws) = (distinct.members(), distinct.points.into_owned());
            let mut set = |row: usize, axis: usize, x: f64| {
                points[row / Batch::CAPACITY].row_mut(axis)[row % Batch::CAPACITY] = x
            };
            for (rows, members) in laws.iter().zip(members.chunks(Batch::CAPACITY)) {
                match &self.route {
                    Route::Rule(_, None) => self.each(rows, &mut |lane, law| {
                        let shares = running_sums(law.masses.iter().copied());
                        for &row in &members[lane] {
                            let state = pick(rng, &shares);
                            (0..self.responses).for_each(|axis| set(row, axis, law.coordinate(axis)[state]));
                        }
                    })?,
                    Route::Lines(axes) => {
                        let lines = self.lines(axes, axis, &self.inputs(rows, false).0);
                        for (line, members) in members.iter().enumerate() {
                            members.iter().try_for_each(|&row| lines.draw(line, rng).map(|x| set(row, axis, x)))?;
                        }
                    }
                    Route::Rule(..) | Route::Sampled(..) => {
                        for (lane, some) in members
                            .iter()
                            .enumerate()
                            .flat_map(|(lane, all)| all.chunks(Batch::CAPACITY).map(move |some| (lane, some)))
                        {
                            let mut drawn = Batch::new(self.responses, some.len());
                            self.population(rows, lane).sampler()?(rng, &mut drawn);
                            (0..self.responses).for_each(|axis| {
                                some.iter().zip(drawn.row(axis)).for_each(|(&row, &x)| set(row, axis, x))
                            });
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// Refuses more distinct rows than can be sampled one by one.
    pub fn check_count(&self, distinct: &Distinct, most: usize) -> Result<()> {
        if self.is_sampled() && distinct.weights.len() > most {
            distrust!(
                "{} responses must be sampled anew for each row of covariates, and {} distinct rows are more than {most}",
                self.responses, distinct.weights.len(); "take fewer"
            );
        }
        Ok(())
    }
}

/// Gives one row's states their masses, and returns its log Z.
fn weigh_states(
    Nodes { masses, logs, statistics, .. }: &mut Nodes,
    range: Range<usize>,
    log_weights: Option<&[f64]>,
) -> Result<f64, Fault> {
    let (masses, mut logs) = (&mut masses[range.clone()], logs[range.clone()].to_vec());
    log_weights.inspect(|log_weights| add_multiple(&mut logs, 1.0, log_weights));
    let top = greatest(&logs);
    if !top.is_finite() {
        return Err(if top > 0.0 { Fault::Unbounded } else { Fault::NoMass });
    }
    // `max` turns NaN into no mass.
    logs.iter_mut().for_each(|log| *log = (*log - top).max(f64::NEG_INFINITY));
    exp_into(masses, &logs);
    let total = sum(masses);
    for (state, mass) in range.zip(masses) {
        *mass /= total;
        statistics.iter_mut().filter(|_| *mass == 0.0).for_each(|statistic| statistic[state] = 0.0);
    }
    Ok(top + total.ln())
}
