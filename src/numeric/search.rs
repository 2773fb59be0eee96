//! Minima and roots of closures, through `basin`'s solvers.
//!
//! Each wrapper keeps the best point that it has seen, so a method that gives up loses nothing.

use basin::{
    BoxBounds, Brent, BrentRoot, ConstraintDescription, ConstraintSet, Constraints, CostFunction, Executor,
    FirstOrderState, Gradient, Lbfgs, NelderMead, PointState, SimplexProgress,
};
use std::cell::RefCell;

/// Stands in for an infinite or undefined cost, which the solvers cannot interpolate.
const WALL: f64 = 1e150;

/// A point and the cost there.
#[derive(Debug, Clone)]
pub struct Minimum<P> {
    pub point: P,
    pub cost: f64,
}

struct Tracked<'a, P> {
    cost: &'a dyn Fn(&P) -> f64,
    best: &'a RefCell<Minimum<P>>,
    bounds: (f64, f64),
}

impl<P: Clone> CostFunction for Tracked<'_, P> {
    type Param = P;
    type Output = f64;
    type Error = std::convert::Infallible;

    fn cost(&self, point: &P) -> Result<f64, Self::Error> {
        let cost = (self.cost)(point);
        if cost < self.best.borrow().cost {
            self.best.replace(Minimum { point: point.clone(), cost });
        }
        Ok(if cost < WALL { cost.max(-WALL) } else { WALL })
    }
}

impl Constraints for Tracked<'_, f64> {
    type Set = ConstraintSet<BoxBounds<f64>>;

    fn constraints(&self) -> <Self::Set as ConstraintDescription>::Borrowed<'_> {
        ConstraintSet::new().with_bounds(BoxBounds::new(Some(&self.bounds.0), Some(&self.bounds.1)))
    }
}

/// Brent's search from `start` between `bounds`, to `tolerance` in position.
pub fn minimize_scalar(cost: impl Fn(f64) -> f64, start: f64, bounds: (f64, f64), tolerance: f64) -> Minimum<f64> {
    let best = RefCell::new(Minimum { point: start, cost: f64::INFINITY });
    let problem = Tracked { cost: &|&x| cost(x), best: &best, bounds };
    let method = Brent::new()
        .with_absolute_position_tolerance(tolerance.max(f64::MIN_POSITIVE))
        .with_relative_position_tolerance(4.0 * f64::EPSILON);
    let _ = Executor::new(problem, method, PointState::new(start)).max_iter(100).run();
    best.into_inner()
}

/// Nelder and Mead's search from a simplex with the given edges, to `tolerance` of those edges.
pub fn minimize_simplex(
    cost: impl Fn(&[f64]) -> f64,
    start: &[f64],
    edges: &[f64],
    tolerance: f64,
) -> Minimum<Vec<f64>> {
    let place = |u: &[f64]| -> Vec<f64> { start.iter().zip(edges).zip(u).map(|((x, e), u)| x + e * u).collect() };
    let count = start.len();
    let vertex = |k: usize| (1..=count).map(|i| f64::from(i == k)).collect::<Vec<_>>();
    let best = RefCell::new(Minimum { point: vertex(0), cost: f64::INFINITY });
    let problem = Tracked { cost: &|u: &Vec<f64>| cost(&place(u)), best: &best, bounds: (0.0, 0.0) };
    let method = NelderMead::new().with_absolute_simplex_size_tolerance(tolerance);
    let simplex = SimplexProgress::from_simplex((0..=count).map(vertex).collect());
    let _ = Executor::new(problem, method, simplex).max_iter(250 * count as u64).run();
    let best = best.into_inner();
    Minimum { point: place(&best.point), cost: best.cost }
}

/// A cost and its gradient, or `None` where they do not exist.
pub type Slope = Option<(f64, Vec<f64>)>;

struct Smooth<'a> {
    evaluate: &'a dyn Fn(&[f64]) -> Slope,
    best: &'a RefCell<Minimum<Vec<f64>>>,
    tolerance: f64,
}

/// Ends a run from inside the cost function.
struct Flat;

impl CostFunction for Smooth<'_> {
    type Param = Vec<f64>;
    type Output = f64;
    type Error = Flat;

    fn cost(&self, point: &Vec<f64>) -> Result<f64, Flat> {
        Ok(self.cost_and_gradient(point)?.0)
    }
}

impl Gradient for Smooth<'_> {
    type Gradient = Vec<f64>;

    fn gradient(&self, point: &Vec<f64>) -> Result<Vec<f64>, Flat> {
        Ok(self.cost_and_gradient(point)?.1)
    }

    fn cost_and_gradient(&self, point: &Vec<f64>) -> Result<(f64, Vec<f64>), Flat> {
        let lowest = self.best.borrow().cost;
        let Some((cost, gradient)) = (self.evaluate)(point).filter(|(cost, _)| cost.is_finite()) else {
            // A finite rise makes the line search step back; an infinite one would end the run.
            return Ok((lowest + 10.0 * (1.0 + lowest.abs()), vec![0.0; point.len()]));
        };
        if cost < lowest {
            self.best.replace(Minimum { point: point.clone(), cost });
            if gradient.iter().all(|slope| slope.abs() <= self.tolerance) {
                return Err(Flat);
            }
        }
        Ok((cost, gradient))
    }
}

/// L-BFGS from `start` until no component of the gradient exceeds `tolerance`.
pub fn minimize_smooth(
    evaluate: impl Fn(&[f64]) -> Slope,
    start: Vec<f64>,
    tolerance: f64,
    most_iterations: u64,
) -> Minimum<Vec<f64>> {
    let best = RefCell::new(Minimum { point: start.clone(), cost: f64::INFINITY });
    let problem = Smooth { evaluate: &evaluate, best: &best, tolerance };
    let method = Lbfgs::new().with_m_capacity(30);
    let _ = Executor::new(problem, method, FirstOrderState::new(start)).max_iter(most_iterations).run();
    best.into_inner()
}

/// A root between two points where `f` has opposite signs, unless the search runs out of iterations.
pub fn root(f: impl Fn(f64) -> f64, low: f64, high: f64) -> Option<f64> {
    let method = BrentRoot::new(low, high).with_absolute_position_tolerance(1e-300).with_max_iter(2500);
    method.solve(|x| Ok::<_, ()>(f(x))).ok().filter(|found| found.converged()).map(|found| found.root())
}

/// The indices of the finite values that no neighbour undercuts; one for each flat stretch.
pub fn local_minima(values: &[f64]) -> Vec<usize> {
    let undercut =
        |i: usize| (i > 0 && values[i - 1] <= values[i]) || values.get(i + 1).is_some_and(|&next| next < values[i]);
    let mut minima: Vec<_> = (0..values.len()).filter(|&i| values[i].is_finite() && !undercut(i)).collect();
    minima.sort_by(|&a, &b| values[a].total_cmp(&values[b]));
    minima
}
