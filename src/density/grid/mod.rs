//! Nested adaptive quadrature of many functions at once.

mod cover;

use super::mass_map::MassMap;
pub use super::panel::Total;
use super::panel::{NODES, RULE};
use super::span::{Node, Span};
use super::{LogDensity, cross_check};
use crate::numeric::batch::Batch;
use rayon::prelude::*;

/// Given points and the log of a weight for each, writes a row of weighted values for each function. In one more
/// row it writes the relative error of each point's values.
pub type Integrand<'a> = Box<dyn FnMut(&Batch, &[f64], &mut Batch) + 'a>;

/// A value whose digits are all lost may be this many times too small.
const LOST: f64 = 1e3;

/// The log of the distance from a pole below which a formula must watch its rounding.
const NEAR_POLE: f64 = -6.0;

/// What one line may cost.
struct Budget {
    /// Relative, for the error estimate; the true error of a smooth integrand is far smaller.
    tolerance: f64,
    splits: usize,
    tail_steps: usize,
}

/// By dimension.
const BUDGETS: [Budget; 3] = [
    Budget { tolerance: 3e-13, splits: 3000, tail_steps: 230 },
    Budget { tolerance: 1e-9, splits: 60, tail_steps: 30 },
    Budget { tolerance: 1e-5, splits: 12, tail_steps: 12 },
];

/// The integrals over one line, and the notes of its nodes.
type Line = (Vec<Total>, Vec<Note>);

struct Panel {
    span: Span,
    totals: Vec<Total>,
    notes: Vec<Note>,
}

/// A number that the integrand wrote for one node, and the log of a mass there times the node's weight in the rule.
pub type Note = (f64, f64);

struct Worker<'a> {
    integrand: Integrand<'a>,
    points: Batch,
    values: Batch,
    takes_notes: bool,
}

pub struct Grid<'a> {
    pub mass_map: &'a MassMap,
    /// The densities whose ridges hold the mass.
    pub ridges: &'a [&'a LogDensity<'a>],
    /// Whether the functions are at most the first of those times something moderate.
    pub dominated: bool,
    /// The number of functions.
    pub count: usize,
    /// Makes an integrand for each thread.
    pub integrand: &'a (dyn Fn() -> Integrand<'a> + Sync),
    /// Whether a thousand times the usual tolerance will do.
    pub rough: bool,
}

impl<'a> Grid<'a> {
    pub fn integrate(&self) -> Vec<Total> {
        self.line(&[], &mut self.worker(false)).0
    }

    /// The rule itself: a note for each node, which the integrand writes to two further rows.
    pub fn notes(&self) -> Vec<Note> {
        self.line(&[], &mut self.worker(true)).1
    }

    fn worker(&self, takes_notes: bool) -> Worker<'a> {
        Worker {
            integrand: (self.integrand)(),
            points: Batch::new(self.mass_map.dim(), 0),
            values: Batch::new(self.count + if takes_notes { 3 } else { 1 }, 0),
            takes_notes,
        }
    }

    fn budget(&self) -> &'static Budget {
        &BUDGETS[self.mass_map.dim() - 1]
    }

    fn tolerance(&self) -> f64 {
        self.budget().tolerance * if self.rough { 1e3 } else { 1.0 }
    }

    /// The integrals over all coordinates after `prefix`.
    fn line(&self, prefix: &[Node], worker: &mut Worker) -> Line {
        let Some(peaks) = self.peaks(prefix) else { return (vec![Total::default(); self.count], Vec::new()) };
        let (panels, beyond) = self.cover(prefix, &peaks, worker);
        let spans = |panels: &[Panel]| panels.iter().map(|panel| panel.span).collect::<Vec<_>>();
        let first_spans = (self.mass_map.dim() == 1 && !self.mass_map.lattice && !self.rough).then(|| spans(&panels));
        let (mut totals, panels) = self.refine(prefix, panels, worker);
        let mut discrepancy = |spans: &[Span]| {
            cross_check::discrepancy(spans, &totals, |nodes, combine| {
                self.evaluate(prefix, nodes, worker);
                combine(&worker.values);
            })
        };
        // A kink inside a span can fool the other rule too, so it must disagree on the refined spans as well.
        if first_spans.is_some_and(|first| discrepancy(&first) > 0.0) {
            let share = discrepancy(&spans(&panels));
            totals.iter_mut().for_each(|total| total.inherited += share * total.size);
        }
        totals.iter_mut().zip(beyond).for_each(|(total, beyond)| total.inherited += beyond);
        (totals, panels.into_iter().flat_map(|panel| panel.notes).collect())
    }

    /// Halves the worst panels until every integral meets the tolerance or the budget is spent.
    fn refine(&self, prefix: &[Node], mut panels: Vec<Panel>, worker: &mut Worker) -> (Vec<Total>, Vec<Panel>) {
        let mut splits_left = self.budget().splits;
        loop {
            let totals = self.add_up(&panels);
            let allowed: Vec<f64> =
                totals.iter().map(|t| (self.tolerance() * t.size).max(t.inherited).max(1e-295)).collect();
            let open: Vec<usize> = (0..self.count).filter(|&k| totals[k].error > allowed[k]).collect();
            let fault = |panel: &Panel| {
                let divisible = panel.span.is_divisible(self.mass_map.exact);
                open.iter().filter(|_| divisible).map(|&k| panel.totals[k].error / allowed[k]).fold(0.0, f64::max)
            };
            let mut faults: Vec<(usize, f64)> = panels.iter().map(fault).enumerate().collect();
            let worst = faults.iter().map(|fault| fault.1).fold(0.0, f64::max);
            faults.retain(|&(_, fault)| fault >= (worst / 16.0).max(0.5 / panels.len() as f64));
            faults.sort_by(|a, b| b.1.total_cmp(&a.1));
            faults.truncate(splits_left);
            if faults.is_empty() {
                return (totals, panels);
            }
            splits_left -= faults.len();
            faults.sort_by_key(|fault| std::cmp::Reverse(fault.0));
            let halves: Vec<Span> =
                faults.iter().flat_map(|&(index, _)| panels.swap_remove(index).span.halves()).collect();
            panels.extend(self.panels(prefix, &halves, worker));
        }
    }

    fn add_up(&self, panels: &[Panel]) -> Vec<Total> {
        let mut totals = vec![Total::default(); self.count];
        for panel in panels {
            totals.iter_mut().zip(&panel.totals).for_each(|(total, &part)| *total += part);
        }
        totals
    }

    fn panels(&self, prefix: &[Node], spans: &[Span], worker: &mut Worker) -> Vec<Panel> {
        if prefix.len() + 1 == self.mass_map.dim() {
            return spans
                .chunks(Batch::CAPACITY / NODES)
                .flat_map(|spans| self.innermost(prefix, spans, worker))
                .collect();
        }
        let nodes: Vec<Node> = spans.iter().flat_map(Span::nodes).collect();
        let inner = |worker: &mut Worker, &node: &Node| self.line(&[prefix, &[node]].concat(), worker);
        let takes_notes = worker.takes_notes;
        let lines: Vec<Line> = if prefix.is_empty() {
            nodes.par_iter().map_init(|| self.worker(takes_notes), inner).collect()
        } else {
            nodes.iter().map(|node| inner(worker, node)).collect()
        };
        let panel = |(span, lines): (&Span, &[Line])| {
            let total = |k: usize| RULE.apply_nested(span, std::array::from_fn(|i| lines[i].0[k]));
            let notes = if takes_notes { weighted(span, |i| lines[i].1.iter().copied()) } else { Vec::new() };
            Panel { span: *span, totals: (0..self.count).map(total).collect(), notes }
        };
        spans.iter().zip(lines.chunks(NODES)).map(panel).collect()
    }

    /// Leaves the functions at up to a batch of nodes in `worker.values`.
    fn evaluate(&self, prefix: &[Node], nodes: &[Node], Worker { integrand, points, values, .. }: &mut Worker) {
        points.resize(nodes.len());
        values.resize(nodes.len());
        prefix.iter().enumerate().for_each(|(row, node)| points.fill_exact(row, node.x));
        points.set_exact(prefix.len(), nodes.iter().map(|node| node.x));
        points.routine = !prefix.is_empty() && prefix.iter().chain(nodes).all(|node| node.log_weight > NEAR_POLE);
        let outer: f64 = prefix.iter().map(|node| node.log_weight).sum();
        integrand(points, &nodes.iter().map(|node| outer + node.log_weight).collect::<Vec<_>>(), values);
    }

    fn innermost(&self, prefix: &[Node], spans: &[Span], worker: &mut Worker) -> Vec<Panel> {
        self.evaluate(prefix, spans.iter().map(Span::nodes).collect::<Vec<_>>().as_flattened(), worker);
        let panel = |(index, span): (usize, &Span)| {
            let row = |k: usize| &worker.values.row(k)[index * NODES..][..NODES];
            let mut shares = [0.0; NODES];
            shares.iter_mut().zip(row(self.count)).for_each(|(share, error)| *share = error.min(LOST));
            let totals = RULE.apply_to_rows(span, &worker.values, self.count, index * NODES, &shares);
            let note = |i: usize| [(row(self.count + 1)[i], row(self.count + 2)[i])];
            let notes = if worker.takes_notes { weighted(span, note) } else { Vec::new() };
            Panel { span: *span, totals, notes }
        };
        spans.iter().enumerate().map(panel).collect()
    }
}

/// The notes of a span's nodes, with each node's weight added.
fn weighted<Notes: IntoIterator<Item = Note>>(span: &Span, notes: impl Fn(usize) -> Notes) -> Vec<Note> {
    let weights = (0..NODES).map(|i| (i, RULE.mass(span, |other| f64::from(other == i)))).filter(|node| node.1 > 0.0);
    let of_node = |(i, weight): (usize, f64)| {
        let log_weight = weight.ln();
        notes(i).into_iter().map(move |(value, log_mass)| (value, log_mass + log_weight))
    };
    weights.flat_map(of_node).collect()
}
