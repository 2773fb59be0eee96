//! A rough map of where a density's mass lies, and the panels that it suggests along a line.

use nalgebra::{DMatrix, DVector};

/// A mode is irrelevant to a line that passes this many of its widths away.
const FAR: f64 = 40.0;

/// A Gaussian outline of some mass.
#[derive(Debug, Clone)]
pub struct Mode {
    pub centre: Vec<f64>,
    /// The lower Cholesky factor of its covariance.
    pub factor: DMatrix<f64>,
    /// Whether it is the data's, and not that of a noise or an integrand.
    pub of_data: bool,
}

/// A mode as one line sees it.
#[derive(Debug, Clone, Copy)]
pub struct Peak {
    pub centre: f64,
    pub width: f64,
    pub of_data: bool,
}

#[derive(Debug, Clone)]
pub struct MassMap {
    /// On a lattice, half a step beyond the outermost whole numbers.
    pub support: Vec<(f64, f64)>,
    /// Whether the points are whole numbers.
    pub lattice: bool,
    /// Whether the density reads a batch's exact coordinates, so that it can be followed arbitrarily near a pole.
    pub exact: bool,
    /// The heaviest first.
    pub modes: Vec<Mode>,
    /// For each axis, the places where a panel must end.
    pub marks: Vec<Vec<f64>>,
    /// Points along each crest of the density that leads away from the main mode.
    pub crests: Vec<Vec<Vec<f64>>>,
    /// Whether the density can have a pole at a point, or along a slanted wall.
    pub has_joint_poles: bool,
    /// Where the density ends within its support: an axis, the last place on it, and the side on which the mass lies.
    pub walls: Vec<(usize, f64, f64)>,
    /// Roughly the logarithm of the total mass.
    pub log_mass: f64,
}

impl Mode {
    pub fn new(mean: &DVector<f64>, covariance: DMatrix<f64>) -> Option<Self> {
        Some(Self { centre: mean.as_slice().to_vec(), factor: covariance.cholesky()?.l(), of_data: false })
    }

    /// The likeliest point that begins with `prefix`, and its distance from the centre in widths.
    pub fn complete(&self, prefix: &[f64]) -> (Vec<f64>, f64) {
        let mut point = self.centre.clone();
        let mut distance_squared = 0.0;
        for (axis, &x) in prefix.iter().enumerate() {
            let z = (x - point[axis]) / self.factor[(axis, axis)];
            distance_squared += z * z;
            (axis + 1..point.len()).for_each(|later| point[later] += z * self.factor[(later, axis)]);
            point[axis] = x;
        }
        (point, distance_squared.sqrt())
    }
}

impl MassMap {
    pub fn dim(&self) -> usize {
        self.support.len()
    }

    /// How near to a pole the density can be told from its value there, as a logarithm.
    pub fn log_resolution(&self, pole: f64) -> f64 {
        if self.exact { -2e5 } else { (1e-13 * pole.abs()).max(1e-290).ln() }
    }

    /// The mode nearest to the line that follows `prefix`, and all the peaks on that line.
    pub fn peaks(&self, prefix: &[f64]) -> (&Mode, Vec<Peak>) {
        let axis = prefix.len();
        let (low, high) = self.support[axis];
        let mut seen: Vec<_> = self.modes.iter().map(|mode| (mode, mode.complete(prefix))).collect();
        seen.sort_by(|a, b| a.1.1.total_cmp(&b.1.1));
        let near = seen.iter().enumerate().filter(|(rank, (_, (_, distance)))| *rank == 0 || *distance < FAR);
        let peaks = near.map(|(_, (mode, (point, _)))| Peak {
            centre: point[axis].clamp(low, high),
            width: mode.factor[(axis, axis)],
            of_data: mode.of_data,
        });
        (seen[0].0, peaks.collect())
    }

    /// Panel ends on `axis`: three widths apart at each peak, and tripling with the distance from it.
    /// An unbounded side ends `reach` widths from the outermost peak.
    pub fn breaks(&self, axis: usize, peaks: &[Peak], reach: f64) -> Vec<f64> {
        let (low, high) = self.support[axis];
        let mut fixed: Vec<f64> = [low, high].into_iter().filter(|end| end.is_finite()).collect();
        fixed.extend(self.marks[axis].iter().filter(|&&mark| low < mark && mark < high));
        for peak in peaks {
            if fixed.iter().all(|x| (x - peak.centre).abs() > 0.5 * peak.width) {
                fixed.push(peak.centre);
            }
        }
        let widest = peaks.iter().map(|peak| peak.width).fold(0.0, f64::max);
        for (side, end) in [(-1.0, low), (1.0, high)] {
            let from_peaks = peaks.iter().map(|peak| side * peak.centre + reach * peak.width);
            let outermost = from_peaks.chain(fixed.iter().map(|x| side * x + widest)).fold(f64::MIN, f64::max);
            fixed.extend(end.is_infinite().then_some(side * outermost));
        }
        fixed.sort_by(f64::total_cmp);
        fixed.dedup();

        let mut breaks = vec![fixed[0]];
        let mut pending: Vec<f64> = fixed[1..].iter().rev().copied().collect();
        while let Some(&right) = pending.last() {
            let left = breaks[breaks.len() - 1];
            match peaks.iter().find_map(|peak| peak.cut(left, right)) {
                Some(cut) => pending.push(cut),
                None => breaks.extend(pending.pop()),
            }
        }
        breaks
    }
}

impl Peak {
    /// Where to cut a panel that is too wide for its distance from this peak.
    fn cut(&self, left: f64, right: f64) -> Option<f64> {
        let distance = (left - self.centre).max(self.centre - right).max(0.0);
        let step = (3.0 * self.width).max(2.0 * distance);
        let cut = if self.centre - left < right - self.centre { left + step } else { right - step };
        (right - left > 1.5 * step && left < cut && cut < right).then_some(cut)
    }
}
