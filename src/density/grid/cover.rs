//! The first panels of a line: around its peaks, in to its poles and out along its tails.

use super::{Grid, Panel, Total, Worker};
use crate::density::mass_map::Peak;
use crate::density::ridges;
use crate::density::span::{Node, Span};

/// Widths from the outermost peak at which a tail begins.
const REACH: f64 = 9.0;
/// A line this far below the whole, in log mass, is left out.
const EMPTY: f64 = 120.0;
/// The ratio at which two widths differ in kind.
const UNLIKE: f64 = 4.0;
/// Steps of a tail that each quadruple the distance. A tail that needs more is a power law.
const LINEAR_STEPS: usize = 2;
/// The log of the distance at which squares would overflow.
const FARTHEST: f64 = 320.0;
/// A panel this many times narrower has next to no error, unless its end is singular.
const SHRINK: f64 = 64.0;
/// Whole numbers beside an end or a kink that are always summed one by one.
const SUMMED_MARGIN: f64 = 18.0;

/// A run of panels towards a pole or towards infinity.
struct Approach {
    anchor: f64,
    side: f64,
    /// The distance from the anchor that linear steps have reached, and the log of the one at which to stop.
    distance: f64,
    log_limit: f64,
    /// The sizes in the last two steps, and the logarithmic length of each.
    steps: Vec<(Vec<f64>, f64)>,
}

impl Approach {
    /// What lies beyond the last step, if function `k` goes on decaying exponentially in the log of the distance.
    fn rest(&self, k: usize) -> f64 {
        let [.., (before, before_length), (last, length)] = &self.steps[..] else {
            return self.steps.first().map_or(0.0, |step| 1e4 * step.0[k]);
        };
        if last[k] == 0.0 {
            return 0.0;
        }
        let fall = (before[k] / before_length) / (last[k] / length);
        let per_step = if before_length == length { fall } else { fall.powf(2.0 * length / (before_length + length)) };
        last[k] / (per_step - 1.0).max(1e-4)
    }
}

fn sizes(totals: &[Total]) -> Vec<f64> {
    totals.iter().map(|total| total.size).collect()
}

impl Grid<'_> {
    /// The peaks of a line, unless it holds no mass.
    pub(super) fn peaks(&self, prefix: &[Node]) -> Option<Vec<Peak>> {
        let (map, axis) = (self.mass_map, prefix.len());
        let position: Vec<f64> = prefix.iter().map(|node| node.x.round()).collect();
        let (nearest, mut peaks) = map.peaks(&position);
        let scan = peaks[0];
        for (index, density) in self.ridges.iter().enumerate().filter(|_| axis > 0) {
            let found = ridges::peaks(density, map, &position, nearest, scan);
            if let [(ridge, height)] = found[..]
                && index == 0
                && map.modes.iter().filter(|mode| mode.of_data).count() == 1
            {
                let log_mass = height + ridge.width.ln() + prefix.iter().map(|node| node.log_weight).sum::<f64>();
                let outer_widths: f64 = (0..axis).map(|outer| map.modes[0].factor[(outer, outer)].ln()).sum();
                if self.dominated && axis + 1 == map.dim() && log_mass + outer_widths < map.log_mass - EMPTY {
                    return None;
                }
                // Where the data's own peak has grown or shrunk, as in a funnel, the outline would only waste panels.
                let outdated =
                    |peak: &Peak| peak.of_data && !(1.0 / UNLIKE..UNLIKE).contains(&(peak.width / ridge.width));
                let idle = |peak: &Peak| self.dominated && !peak.of_data && peak.width > UNLIKE * ridge.width;
                peaks.retain(|peak| !outdated(peak) && !idle(peak));
            }
            for (ridge, _) in found {
                let covers = |peak: &Peak| {
                    (peak.centre - ridge.centre).abs() < 4.0 * peak.width && peak.width < 8.0 * ridge.width
                };
                if !peaks.iter().any(covers) || (index == 0 && !peaks.iter().any(|peak| peak.of_data)) {
                    peaks.push(ridge);
                }
            }
        }
        Some(peaks)
    }

    /// The panels, and a bound on what they leave out of each integral.
    pub(super) fn cover(&self, prefix: &[Node], peaks: &[Peak], worker: &mut Worker) -> (Vec<Panel>, Vec<f64>) {
        let (map, axis) = (self.mass_map, prefix.len());
        let (low, high) = map.support[axis];
        let special: Vec<f64> =
            [low, high].into_iter().chain(map.marks[axis].iter().copied()).filter(|x| x.is_finite()).collect();
        let breaks = self.separated(map.breaks(axis, peaks, REACH), &special);
        let spans: Vec<Span> =
            breaks.windows(2).flat_map(|pair| Span::between(pair[0], pair[1], map.lattice)).collect();
        let mut panels = self.panels(prefix, &spans, worker);

        let mut approaches = Vec::new();
        let ends = [
            (low, -1.0, breaks[0], [1, 0]),
            (high, 1.0, breaks[breaks.len() - 1], [2, 1].map(|back| spans.len().saturating_sub(back))),
        ];
        for (_, side, edge, outermost) in ends.into_iter().filter(|end| end.0.is_infinite() && !spans.is_empty()) {
            let steps = outermost.map(|index| (sizes(&panels[index.min(spans.len() - 1)].totals), 4.0_f64.ln())).into();
            let anchor = if map.lattice { peaks[0].centre.floor() + 0.5 } else { peaks[0].centre };
            approaches.push(Approach {
                anchor,
                side,
                distance: (edge - anchor).abs().max(f64::from(map.lattice)),
                log_limit: FARTHEST,
                steps,
            });
        }
        let mut totals = sizes(&self.add_up(&panels));
        for index in (0..panels.len()).rev().filter(|_| !map.lattice) {
            let ends = [(breaks[index], 1.0), (breaks[index + 1], -1.0)];
            if let Some((anchor, side)) = ends.into_iter().find(|end| special.contains(&end.0))
                && self.is_singular(prefix, &panels[index], (anchor, side), &totals, worker)
            {
                let distance = panels.remove(index).span.length();
                approaches.insert(
                    0,
                    Approach { anchor, side, distance, log_limit: map.log_resolution(anchor), steps: Vec::new() },
                );
            }
        }
        if panels.len() < spans.len() {
            totals = sizes(&self.add_up(&panels));
        }
        let mut beyond = vec![0.0; self.count];
        for mut approach in approaches {
            panels.extend(self.follow(prefix, &mut approach, &mut totals, worker));
            beyond.iter_mut().enumerate().for_each(|(k, beyond)| *beyond += 2.0 * approach.rest(k));
        }
        (panels, beyond)
    }

    /// The breaks, with none of their gaps between two special places. On a lattice they become half-integers.
    fn separated(&self, mut breaks: Vec<f64>, special: &[f64]) -> Vec<f64> {
        let (first, last) = (breaks[0], breaks[breaks.len() - 1]);
        if self.mass_map.lattice {
            breaks.extend(
                special.iter().flat_map(|x| [x - SUMMED_MARGIN, x + SUMMED_MARGIN]).filter(|&x| first < x && x < last),
            );
            breaks.iter_mut().for_each(|x| *x = x.floor() + 0.5);
        } else {
            let crowded = breaks.windows(2).filter(|pair| pair.iter().all(|x| special.contains(x)));
            breaks.extend(crowded.map(|pair| 0.5 * (pair[0] + pair[1])).collect::<Vec<_>>());
        }
        breaks.sort_by(f64::total_cmp);
        breaks.dedup();
        breaks
    }

    /// Whether halving the panel again and again would not mend its error at one end.
    fn is_singular(
        &self,
        prefix: &[Node],
        panel: &Panel,
        (end, side): (f64, f64),
        sizes: &[f64],
        worker: &mut Worker,
    ) -> bool {
        let matters = |totals: &[Total], k: usize, share: f64| {
            totals[k].error > (share * self.tolerance() * sizes[k]).max(totals[k].inherited)
        };
        if !(0..self.count).any(|k| matters(&panel.totals, k, 1.0)) {
            return false;
        }
        let reach = side * panel.span.length() / SHRINK;
        let tip = Span { anchor: end, from: reach.min(0.0), to: reach.max(0.0), ..panel.span };
        let tip = self.panels(prefix, &[tip], worker).remove(0).totals;
        (0..self.count).any(|k| matters(&tip, k, 0.1) && tip[k].error > 1e-9 * tip[k].size)
    }

    /// Adds ever longer steps until the rest is negligible, or the functions can be followed no farther.
    fn follow(&self, prefix: &[Node], approach: &mut Approach, totals: &mut [f64], worker: &mut Worker) -> Vec<Panel> {
        let (&mut Approach { anchor, side, log_limit, .. }, lattice) = (&mut *approach, self.mass_map.lattice);
        let (outward, mut log_distance) = (log_limit == FARTHEST, approach.distance.ln());
        let (mut panels, mut length, mut growth) = (Vec::new(), 2.0_f64, 2.0);
        for step in 0..self.budget().tail_steps {
            let linear = outward && (step < LINEAR_STEPS || lattice);
            let matters = |k: usize| {
                let last = approach.steps.last().map_or(0.0, |last| last.0[k]) * if linear { 1.0 } else { 1e-3 };
                approach.rest(k).max(last) > 0.1 * self.tolerance() * totals[k]
            };
            let room = if outward { log_limit - log_distance } else { log_distance - log_limit };
            if (approach.steps.len() >= 2 && !(0..self.count).any(matters)) || room < 0.5 {
                break;
            }
            let taken = if linear { 4.0_f64.ln() } else { length.min(room) };
            let next = if outward { log_distance + taken } else { log_distance - taken };
            let spans = if linear {
                let [near, far] = [1.0, 4.0].map(|factor| anchor + side * factor * approach.distance);
                Span::between(near.min(far), near.max(far), lattice)
            } else {
                vec![Span::logarithmic(anchor, side, log_distance, next)]
            };
            let added = self.panels(prefix, &spans, worker);
            let new_sizes = sizes(&self.add_up(&added));
            if new_sizes.iter().any(|size| size.is_nan()) {
                // Somewhere in this step the score overflows, so shorter ones creep up to that place.
                if linear || length < 4.0 {
                    break;
                }
                (length, growth) = (length / 4.0, 1.0);
                continue;
            }
            totals.iter_mut().zip(&new_sizes).for_each(|(total, size)| *total += size);
            approach.steps.push((new_sizes, taken));
            approach.distance *= 4.0;
            (log_distance, length) = (next, if linear { length } else { growth * length });
            panels.extend(added);
        }
        panels
    }
}
