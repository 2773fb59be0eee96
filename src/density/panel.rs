//! The Gauss rule on one panel, with an estimate of its error.

use crate::numeric::batch::Batch;
use crate::numeric::legendre::{polynomials, rule};
use crate::numeric::vector::fused;
use multiversion::multiversion;
use std::sync::LazyLock;

pub const ORDER: usize = 16;
/// The Gauss nodes, between two checks that sit just inside the ends.
pub const NODES: usize = ORDER + 2;
const CHECK: f64 = 1.0 - 2e-8;

pub struct Rule {
    /// On [−1, 1].
    nodes: [f64; NODES],
    pub weights: [f64; NODES],
    /// The two highest Legendre coefficients of the interpolant, as sums over the values.
    tails: [[f64; NODES]; 2],
    /// How far each check lies off the interpolant, times the stretch that no node covers. Without
    /// these a jump beyond the outermost node would go unseen.
    checks: [[f64; NODES]; 2],
    /// The change of the interpolant's first and third derivatives from end to end, for Euler and Maclaurin's formula.
    pub jumps: [[f64; NODES]; 2],
}

pub static RULE: LazyLock<Rule> = LazyLock::new(|| {
    let points = [vec![(-CHECK, 0.0)], rule(ORDER), vec![(CHECK, 0.0)]].concat();
    let table: Vec<Vec<f64>> = points.iter().map(|&(x, _)| polynomials(x).take(ORDER).collect()).collect();
    let coefficient = |k: usize, i: usize| (k as f64 + 0.5) * points[i].1 * table[i][k];
    let uncovered = 1.0 - points[ORDER].0;
    let check = |end: usize| {
        std::array::from_fn(|i| {
            let interpolant: f64 = (0..ORDER).map(|k| table[end][k] * coefficient(k, i)).sum();
            uncovered * (f64::from(i == end) - interpolant)
        })
    };
    // Pₖ⁽ⁿ⁾(1) = (k + n)!/(2ⁿ n! (k − n)!), and for even k it is the opposite at −1.
    let jump = |order: usize| {
        let at_one = |k: usize| {
            (1..=order).map(|n| ((k + n) * (k + 1).saturating_sub(n)) as f64 / (2 * n) as f64).product::<f64>()
        };
        let at_one: [f64; ORDER] = std::array::from_fn(at_one);
        std::array::from_fn(|i| (0..ORDER).step_by(2).map(|k| 2.0 * at_one[k] * coefficient(k, i)).sum())
    };
    Rule {
        jumps: [jump(1), jump(3)],
        nodes: std::array::from_fn(|i| points[i].0),
        weights: std::array::from_fn(|i| points[i].1),
        tails: [ORDER - 2, ORDER - 1].map(|k| std::array::from_fn(|i| coefficient(k, i))),
        checks: [check(0), check(NODES - 1)],
    }
});

/// One integral.
#[derive(Debug, Clone, Copy, Default)]
pub struct Total {
    pub value: f64,
    /// The integral of the absolute value.
    pub size: f64,
    /// The error that splitting panels can remove.
    pub error: f64,
    /// The error of inner integrals, of cut tails and of the function itself, which it cannot.
    pub inherited: f64,
}

impl std::ops::AddAssign for Total {
    fn add_assign(&mut self, other: Self) {
        self.value += other.value;
        self.size += other.size;
        self.error += other.error;
        self.inherited += other.inherited;
    }
}

impl Total {
    /// All of the error, rounding included.
    pub fn bound(&self) -> f64 {
        self.error + self.inherited + 16.0 * f64::EPSILON * self.size
    }
}

impl Rule {
    pub fn positions(&self, (left, right): (f64, f64)) -> [f64; NODES] {
        self.nodes.map(|x| left + 0.5 * (right - left) * (1.0 + x))
    }
}

/// The integral over `width` of each row of `values`, from lane `first` on. `shares` are the values' relative errors.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn integrate_rows(rule: &Rule, totals: &mut [Total], width: f64, values: &Batch, first: usize, shares: &[f64]) {
    for (row, total) in totals.iter_mut().enumerate() {
        *total = integrate_inline(rule, width, &values.row(row)[first..][..NODES], shares);
    }
}

/// The same for one row.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
pub fn integrate(rule: &Rule, width: f64, values: &[f64], shares: &[f64]) -> Total {
    integrate_inline(rule, width, values, shares)
}

#[inline(always)]
fn integrate_inline(rule: &Rule, width: f64, values: &[f64], shares: &[f64]) -> Total {
    let [value, size, inherited, tails @ .., left, right] = sums(rule, values, shares);
    let mut error = tails[0].abs() + tails[1].abs();
    for (side, end, check) in [(0, 0, left), (1, NODES - 1, right)] {
        // On a tiny panel a check can land on a pole.
        error += if values[end].is_finite() { (check + rule.checks[side][end] * values[end]).abs() } else { 0.0 };
    }
    let half = 0.5 * width;
    Total { value: half * value, size: half * size, error: half * error, inherited: half * inherited }
}

/// A store that straddles two cache lines stalls the load that follows it.
#[repr(align(64))]
struct Aligned([[f64; 4]; 7]);

/// Over the Gauss nodes: the value, the size, the inherited error, both tails and both checks.
#[inline(always)]
fn sums(rule: &Rule, values: &[f64], shares: &[f64]) -> [f64; 7] {
    let (values, shares, weights) = (inner(values), inner(shares), inner(&rule.weights));
    let mut lanes = [[0.0; 4]; 7];
    for part in 0..ORDER / 4 {
        let (value, mut size) = (&values[part], values[part]);
        for size in &mut size {
            *size = size.abs();
        }
        lanes = [
            fused(&weights[part], value, lanes[0]),
            fused(&weights[part], &size, lanes[1]),
            fused(&weights[part], &fused(&size, &shares[part], [-0.0; 4]), lanes[2]),
            fused(&inner(&rule.tails[0])[part], value, lanes[3]),
            fused(&inner(&rule.tails[1])[part], value, lanes[4]),
            fused(&inner(&rule.checks[0])[part], value, lanes[5]),
            fused(&inner(&rule.checks[1])[part], value, lanes[6]),
        ];
    }
    let mut totals = [0.0; 7];
    // The barrier stops the compiler from vectorising across the sums instead of along them.
    for (total, [a, b, c, d]) in totals.iter_mut().zip(&std::hint::black_box(&Aligned(lanes)).0) {
        *total = (a + c) + (b + d);
    }
    totals
}

/// The entries of the Gauss nodes, by fours.
#[inline(always)]
fn inner(all: &[f64]) -> &[[f64; 4]] {
    all[1..=ORDER].as_chunks().0
}
