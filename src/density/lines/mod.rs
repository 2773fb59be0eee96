//! Many densities of one variable at once, as a model with covariates has one for each row.
//!
//! Each line grows panels outwards from a hint until its tails are negligible, and halves those that a polynomial does not
//! resolve. All lines go in step, so that the density is asked for many points at a time.

mod link;
mod rule;

pub use link::Link;

use crate::numeric::random::Generator;
use crate::numeric::vector::{dot, exp_into, greatest, sum};
use rand::RngExt;
use rule::{EXACT, NODES, Rule};
use std::ops::Range;

/// What the last Chebyshev terms of a panel may hold, as a share of the line's mass. The integral is far more exact.
const TOLERANCE: f64 = 1e-7;

/// The log of a share of the mass that does not count.
const NEGLIGIBLE: f64 = -27.0;

/// The share of the mass that may lie beyond the range of numbers, where it is extrapolated.
const MOST_BEYOND: f64 = 1e-2;

const MOST_PANELS: usize = 600;
const FARTHEST: f64 = 1e60;
const LARGEST_COUNT: f64 = (1_u64 << 52) as f64;

/// Why a line has no integral.
#[derive(Debug, Clone, Copy, PartialEq)]
pub enum Fault {
    Unbounded,
    NoMass,
    Unresolved,
}

/// The variable that all lines share. Panels are laid in its link, which for whole numbers is the identity.
#[derive(Clone)]
pub struct Axis {
    link: Link,
    is_integer: bool,
    limits: [f64; 2],
    /// Where a line without a hint begins, and about a line's standard deviation.
    centre: f64,
    scale: f64,
    /// How far from its hint a line looks for further modes.
    reach: f64,
    /// A panel with more of the mass is halved, for integrands that are rougher than the density.
    pub largest_share: f64,
}

struct Panel {
    /// Its first and its last node.
    ends: [f64; 2],
    /// Empty until it is evaluated.
    nodes: Range<usize>,
    /// The log of its highest node, to which its mass and its error are relative.
    peak: f64,
    mass: f64,
    error: f64,
    /// The most that the log may reach between nodes.
    hidden: f64,
}

struct Line {
    origin: f64,
    /// In order, without gaps.
    panels: Vec<Panel>,
    /// Single points further out on each side, and then the places that the panels must reach.
    scouts: [Range<usize>; 2],
    targets: [f64; 2],
    /// The share of the mass beyond each limit.
    beyond: [f64; 2],
    log_mass: Option<Result<f64, Fault>>,
}

pub struct Lines<'a> {
    axis: &'a Axis,
    lines: Vec<Line>,
    points: Vec<f64>,
    /// The log of the integrand at each point, and the integrand over its panel's peak.
    logs: Vec<f64>,
    heights: Vec<f64>,
}

/// Appends the log-density of some points. They come in runs, each a line and its number of points.
pub type Densities<'a> = dyn FnMut(&[(usize, usize)], &[f64], &mut Vec<f64>) + 'a;

const SIGNS: [f64; 2] = [-1.0, 1.0];

/// The place at which some weights have added up to more than `rest`.
fn pick(mut weights: impl Iterator<Item = f64>, mut rest: f64) -> Option<usize> {
    weights.position(|weight| {
        rest -= weight;
        rest < 0.0
    })
}

fn power_of_two_below(count: f64) -> f64 {
    (1_u64 << (count.max(1.0) as u64).ilog2()) as f64
}

impl Axis {
    /// `seen` are the least and the greatest hint, if there are hints.
    pub fn new((low, high): (f64, f64), is_integer: bool, seen: Option<[f64; 2]>) -> Self {
        let link = if is_integer { Link::IDENTITY } else { Link { low, high } };
        let limit = |end: f64, sign: f64| match end.is_finite() {
            _ if is_integer => end.clamp(-LARGEST_COUNT, LARGEST_COUNT),
            true => link.forward(end - sign * (8.0 * f64::EPSILON * end.abs()).max(1e-250)),
            false => link.forward(sign * FARTHEST),
        };
        let limits = [limit(low, -1.0), limit(high, 1.0)];
        let seen = seen.map(|ends| ends.map(|x| link.forward(x).clamp(limits[0], limits[1])));
        let (centre, range) = seen.map_or((0.0, 0.0), |[least, most]| (least.midpoint(most), most - least));
        let (scale, reach) = (if range > 0.0 { 0.2 * range } else { 1.0 }, seen.map_or(1e7, |_| 2.0 * range));
        let scale = if link == Link::IDENTITY { scale } else { scale.min(1.0) };
        Self {
            link,
            is_integer,
            limits,
            centre: centre.clamp(limits[0], limits[1]),
            scale,
            reach,
            largest_share: f64::INFINITY,
        }
    }

    /// The same, with the typical place and width of some lines.
    pub fn like(&self, lines: &Lines) -> Self {
        let mut outlines = Vec::from_iter(lines.lines.iter().filter_map(|line| lines.outline(line)));
        outlines.sort_by(|a, b| a.1.total_cmp(&b.1));
        let (centre, scale) = outlines.get(outlines.len() / 2).copied().unwrap_or((self.centre, self.scale));
        Self { centre, scale, ..self.clone() }
    }

    pub fn middle(&self) -> f64 {
        self.link.back(self.origin(f64::NAN))
    }

    fn origin(&self, hint: f64) -> f64 {
        let (place, [low, high]) = (if hint.is_nan() { self.centre } else { self.link.forward(hint) }, self.limits);
        if self.is_integer { place.round().clamp(low, high) } else { place.clamp(low + 1.0, high - 1.0) }
    }

    /// The panel that follows the `end` of a line on one side, unless that is the limit.
    fn next_panel(&self, origin: f64, end: f64, side: usize) -> Option<Panel> {
        let (sign, distance) = (SIGNS[side], (end - origin).abs());
        let room = Some((self.limits[side] - end) * sign).filter(|room| *room > 0.0)?;
        let ends = match self.is_integer {
            true if room <= EXACT => [end + sign, end + sign * room],
            true => [
                end + sign,
                end + sign * power_of_two_below((distance + 1.0).max(4.0 * self.scale).max(EXACT).min(room)),
            ],
            false => {
                let width = (3.0 * distance.max(self.scale)).max(1e-9 * end.abs());
                [end, if width < room { end + sign * width } else { self.limits[side] }]
            }
        };
        Some(Panel::new(ends[0].min(ends[1]), ends[0].max(ends[1])))
    }

    /// `None` for a run that is summed term by term.
    fn rule(&self, [from, to]: [f64; 2]) -> Option<&'static Rule> {
        let count = self.is_integer.then_some(to - from + 1.0);
        count.is_none_or(|count| count > EXACT).then(|| Rule::get(count))
    }

    /// What a rule's places and weights are multiplied by.
    fn unit(&self, [from, to]: [f64; 2]) -> f64 {
        if self.is_integer { 1.0 } else { to - from }
    }

    /// By how much rounding blurs the logs of a panel.
    fn blur(&self, panel: &Panel) -> f64 {
        let of_place = |y: f64| {
            self.link.back(y).abs() / self.link.stretch(self.link.back(y)) / (panel.ends[1] - panel.ends[0]).min(1.0)
        };
        let of_places = if self.is_integer { 0.0 } else { of_place(panel.ends[0]).max(of_place(panel.ends[1])) };
        f64::EPSILON * (64.0 * panel.peak.abs() + 8.0 * of_places)
    }

    fn halves(&self, [from, to]: [f64; 2]) -> [Panel; 2] {
        let middle = from.midpoint(to);
        if self.is_integer {
            [Panel::new(from, middle.floor()), Panel::new(middle.ceil(), to)]
        } else {
            [Panel::new(from, middle), Panel::new(middle, to)]
        }
    }
}

impl Panel {
    fn new(from: f64, to: f64) -> Self {
        Self { ends: [from, to], nodes: 0..0, peak: 0.0, mass: 0.0, error: 0.0, hidden: f64::NEG_INFINITY }
    }
}

impl Line {
    fn new(axis: &Axis, hint: f64) -> Self {
        let start = axis.origin(hint);
        // Small counts are summed from their end.
        let origin = if axis.is_integer && start - axis.limits[0] < 1.5 * EXACT { axis.limits[0] } else { start };
        let sides =
            [axis.next_panel(origin, origin, 0), axis.next_panel(origin, origin - f64::from(axis.is_integer), 1)];
        let panels = sides.into_iter().flatten().collect();
        Self { origin, panels, scouts: [0..0, 0..0], targets: [start; 2], beyond: [0.0; 2], log_mass: None }
    }

    fn outermost(&self, side: usize) -> &Panel {
        &self.panels[side * (self.panels.len() - 1)]
    }
}

impl<'a> Lines<'a> {
    /// A hint is a point where the line is thought to have mass, or NaN.
    pub fn integrate(axis: &'a Axis, hints: &[f64], densities: &mut Densities) -> Self {
        let mut lines = Vec::from_iter(hints.iter().map(|&hint| Line::new(axis, hint)));
        let room = || Vec::with_capacity(64 * hints.len());
        let mut all = Self { axis, lines: Vec::new(), points: room(), logs: room(), heights: room() };
        let mut runs = Vec::new();
        while lines.iter().any(|line| line.log_mass.is_none()) {
            let first = all.points.len();
            runs.clear();
            for (index, line) in lines.iter_mut().enumerate().filter(|(_, line)| line.log_mass.is_none()) {
                runs.push((index, all.lay_nodes(line, first == 0)));
            }
            densities(&runs, &all.points[first..], &mut all.logs);
            for (log, &x) in all.logs[first..].iter_mut().zip(&all.points[first..]) {
                // `max` turns NaN into no mass.
                *log = (*log + if axis.link == Link::IDENTITY { 0.0 } else { axis.link.stretch(x).ln() })
                    .max(f64::NEG_INFINITY);
            }
            all.heights.resize(all.points.len(), 0.0);
            for &(index, _) in &runs {
                lines[index]
                    .panels
                    .iter_mut()
                    .filter(|panel| panel.nodes.start >= first)
                    .for_each(|panel| all.weigh(panel));
                all.advance(&mut lines[index]);
            }
        }
        Self { lines, ..all }
    }

    /// Adds the points of the panels that have none, and returns their number.
    fn lay_nodes(&mut self, line: &mut Line, with_scouts: bool) -> usize {
        let (axis, before) = (self.axis, self.points.len());
        for panel in line.panels.iter_mut().filter(|panel| panel.nodes.is_empty()) {
            let (first, [from, to], unit) = (self.points.len(), panel.ends, axis.unit(panel.ends));
            match axis.rule(panel.ends) {
                Some(rule) => self.points.extend(rule.places.iter().map(|place| axis.link.back(from + unit * place))),
                None => self.points.extend((0..(to - from) as u32 + 1).map(|step| from + f64::from(step))),
            }
            panel.nodes = first..self.points.len();
        }
        for side in (0..2).filter(|_| with_scouts) {
            let (first, end, limit) = (self.points.len(), line.outermost(side).ends[side], axis.limits[side]);
            let (mut distance, growth) = ((end - line.origin).abs(), if axis.is_integer { 2.0 } else { 1.5 });
            let mut is_open = end != limit;
            while is_open {
                distance = growth * distance.max(f64::from(axis.is_integer));
                let place = (line.origin + SIGNS[side] * distance).clamp(axis.limits[0], axis.limits[1]);
                is_open = place != limit && distance < axis.reach.max(8.0 * axis.scale);
                self.points.push(axis.link.back(place));
                // An end of the whole numbers may have a mass of its own.
                self.points.extend(
                    (!is_open && place != limit && axis.is_integer && limit.abs() < LARGEST_COUNT).then_some(limit),
                );
            }
            line.scouts[side] = first..self.points.len();
        }
        self.points.len() - before
    }

    fn weigh(&mut self, panel: &mut Panel) {
        let (logs, heights) = (&self.logs[panel.nodes.clone()], &mut self.heights[panel.nodes.clone()]);
        panel.peak = greatest(logs);
        if !panel.peak.is_finite() {
            return;
        }
        let mut lowered = [0.0; EXACT as usize];
        lowered.iter_mut().zip(logs).for_each(|(out, log)| *out = log - panel.peak);
        exp_into(heights, &lowered[..logs.len()]);
        let (Some(rule), unit) = (self.axis.rule(panel.ends), self.axis.unit(panel.ends)) else {
            return panel.mass = sum(heights);
        };
        panel.mass = unit * dot(heights, &rule.weights);
        panel.error = unit * rule.last_terms.iter().map(|term| dot(heights, term).abs()).sum::<f64>();
        for three in logs.windows(3).filter(|three| three[1] > three[0].max(three[2])) {
            let drop = three[1] - three[0].min(three[2]);
            panel.hidden =
                if drop > 3.0 && drop.is_finite() { panel.hidden.max(three[1] + 2.0 * drop) } else { panel.hidden };
        }
    }

    /// Gives a line its next panels, or else its result.
    fn advance(&self, line: &mut Line) {
        let (axis, top) = (self.axis, line.panels.iter().fold(f64::MIN, |top, panel| top.max(panel.peak)));
        let height = |panel: &Panel| if panel.peak == top { 1.0 } else { (panel.peak - top).exp() };
        let mass: f64 = line.panels.iter().map(|panel| panel.mass * height(panel)).sum();
        let (log_mass, origin) = (top + mass.ln(), line.origin);
        if top == f64::INFINITY || line.panels.len() > MOST_PANELS {
            return line.log_mass = Some(Err(if top == f64::INFINITY { Fault::Unbounded } else { Fault::Unresolved }));
        }
        let counts = |log: f64, place: f64| {
            let above = log - log_mass - NEGLIGIBLE;
            above > -150.0 && above + ((place - origin).abs() + axis.scale).ln() > 0.0
        };
        let (mut further, mut at_limit) = ([None, None], [false; 2]);
        for side in 0..2 {
            let Panel { ends, nodes, .. } = line.outermost(side);
            let (end, last) = (ends[side], nodes.start + side * (nodes.len() - 1));
            let inner = (if side == 0 { last + 1 } else { last.saturating_sub(1) }).clamp(nodes.start, nodes.end - 1);
            let mut before = self.logs[last];
            for scout in std::mem::take(&mut line.scouts[side]) {
                let (log, place) = (self.logs[scout], axis.link.forward(self.points[scout]));
                let is_further = (place - line.targets[side]) * SIGNS[side] > 0.0;
                line.targets[side] =
                    if is_further && (log > before || counts(log, place)) { place } else { line.targets[side] };
                before = log;
            }
            let (is_short, has_mass) = ((line.targets[side] - end) * SIGNS[side] > 0.0, counts(self.logs[last], end));
            if is_short || has_mass || mass == 0.0 || self.logs[last] > self.logs[inner] {
                further[side] = axis.next_panel(origin, end, side);
                at_limit[side] = has_mass && further[side].is_none() && !(axis.is_integer && end.abs() < LARGEST_COUNT);
            }
        }
        let is_rough = |panel: &Panel| {
            let is_coarse =
                || panel.error * height(panel) > TOLERANCE * mass && panel.error > axis.blur(panel) * panel.mass;
            let is_large = || panel.mass * height(panel) > axis.largest_share * mass;
            let can_halve = panel.ends[1] - panel.ends[0] > 1e-13 * panel.ends[0].abs();
            panel.error > 0.0
                && can_halve
                && (is_coarse() || is_large() || (panel.hidden > log_mass + NEGLIGIBLE && axis.blur(panel) < 1.0))
        };
        if at_limit.contains(&true) {
            line.beyond = [0, 1].map(|side| if at_limit[side] { self.beyond(line, side, log_mass) } else { 0.0 });
            if line.beyond.contains(&f64::INFINITY) {
                return line.log_mass = Some(Err(Fault::Unbounded));
            }
        }
        if further.iter().all(Option::is_none) && !line.panels.iter().any(is_rough) {
            return line.log_mass = Some(match line.beyond[0] + line.beyond[1] {
                _ if mass <= 0.0 => Err(Fault::NoMass),
                MOST_BEYOND.. => Err(Fault::Unbounded),
                beyond => Ok(log_mass + beyond.ln_1p()),
            });
        }
        let ([below, above], old) = (further, std::mem::take(&mut line.panels));
        line.panels.extend(below);
        for panel in old {
            if is_rough(&panel) { line.panels.extend(axis.halves(panel.ends)) } else { line.panels.push(panel) }
        }
        line.panels.extend(above);
    }

    /// The share of the mass beyond a limit, if the density goes on as a power of x.
    fn beyond(&self, line: &Line, side: usize, log_mass: f64) -> f64 {
        let Panel { ends, nodes, .. } = line.outermost(side);
        let (logs, is_linear) = ([self.logs[nodes.start], self.logs[nodes.end - 1]], self.axis.link == Link::IDENTITY);
        let [from, to] = ends.map(|end| if is_linear { end.abs().ln() } else { end });
        let rate = (logs[1 - side] - logs[side]) / (to - from).abs() - f64::from(is_linear);
        let length = if is_linear { ends[side].abs() } else { 1.0 };
        if rate > 0.0 { (logs[side] - log_mass).exp() * length / rate } else { f64::INFINITY }
    }

    /// The mode of a line, and the width of a normal density with that height.
    fn outline(&self, line: &Line) -> Option<(f64, f64)> {
        let (log_mass, panel) = (line.log_mass?.ok()?, line.panels.iter().max_by(|a, b| a.peak.total_cmp(&b.peak))?);
        let highest = panel.nodes.clone().find(|&node| self.logs[node] == panel.peak)?;
        Some((self.axis.link.forward(self.points[highest]), 0.4 * (log_mass - panel.peak).exp()))
    }

    pub fn log_mass(&self, line: usize) -> Result<f64, Fault> {
        self.lines[line].log_mass.unwrap_or(Err(Fault::Unresolved))
    }

    /// Appends the points of a line that have more than the `least` mass, and their masses, which add up to `total`.
    pub fn add_nodes(
        &self,
        line: usize,
        (total, least): (f64, f64),
        points: &mut Vec<f64>,
        masses: &mut Vec<f64>,
    ) -> Result<(), Fault> {
        let (log_mass, line) = (self.log_mass(line)?, &self.lines[line]);
        for panel in &line.panels {
            let (rule, factor) =
                (self.axis.rule(panel.ends), total * self.axis.unit(panel.ends) * (panel.peak - log_mass).exp());
            let heights = &self.heights[panel.nodes.clone()];
            for (k, (&x, height)) in self.points[panel.nodes.clone()].iter().zip(heights).enumerate() {
                let mass = factor * height * rule.map_or(1.0, |rule| rule.weights[k]);
                if mass > least {
                    points.push(x);
                    masses.push(mass);
                }
            }
        }
        for side in (0..2).filter(|&side| line.beyond[side] > 0.0) {
            points.push(self.axis.link.back(self.axis.limits[side]));
            masses.push(total * line.beyond[side] / (1.0 + line.beyond[0] + line.beyond[1]));
        }
        Ok(())
    }

    /// A draw from the polynomials that the panels have fitted.
    pub fn draw(&self, line: usize, rng: &mut Generator) -> Result<f64, Fault> {
        let (log_mass, panels) = (self.log_mass(line)?, &self.lines[line].panels);

        loop {
            let shares = panels.iter().map(|panel| panel.mass * (panel.peak - log_mass).exp());
            let Some(panel) = pick(shares, rng.random()).map(|index| &panels[index]) else { continue };
            let (heights, [from, to]) = (&self.heights[panel.nodes.clone()], panel.ends);
            let Some(rule) = self.axis.rule(panel.ends) else {
                return Ok(from + pick(heights.iter().copied(), panel.mass * rng.random::<f64>()).unwrap_or(0) as f64);
            };
            // A resolved panel rises little above its highest node, which is one.
            for _ in 0..1000 * NODES {
                let share: f64 = rng.random();
                let place = if self.axis.is_integer { (share * (to - from + 1.0)).floor() } else { share };
                if 1.25 * rng.random::<f64>() < rule.interpolate(heights, place) {
                    return Ok(self.axis.link.back(from + self.axis.unit(panel.ends) * place));
                }
            }
        }
    }
}
