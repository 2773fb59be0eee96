//! Angles in radians, alone or beside variables on intervals.

use super::sphere::{RADIAL_DEGREES, Sphere};
use super::{Cover, Ends, LINE, Picture, Slopes, Space, check_cells, outside};
use crate::density::rule::{self, Factor, Node, Rule};
use crate::error::Result;
use crate::error::refuse;
use crate::format::short;
use crate::message::{Message, message};
use crate::noise::elliptical::{Angular, Cloud, Student};
use crate::noise::listing::{Data, Imitation, Kind, MATCHED};
use crate::noise::uniform::Uniform;
use crate::noise::{Noise, NoiseSpec};
use crate::numeric::batch::Batch;
use crate::numeric::batch::Row;
use crate::numeric::elementary::{angle_of, ln};
use crate::numeric::random::Generator;
use crate::numeric::vector::add_multiple;
use crate::rules;
use crate::tempering::Transform;
use multiversion::multiversion;
use nalgebra::{DMatrix, DMatrixView, DVector};
use std::f64::consts::{PI, TAU};
use std::sync::Arc;

const TURN: Ends = (-PI, PI);
const TO_RADIANS: &str = "multiply degrees by pi/180";
const TO_ONE_TURN: &str = "if they are radians, take them modulo 2*pi";

/// The ends of each variable that is no angle.
pub struct Angles(pub Vec<Option<Ends>>);

fn wrap(x: f64) -> f64 {
    if x.abs() <= PI { x } else { (x + PI).rem_euclid(TAU) - PI }
}

fn on_circle(angles: &[f64]) -> Batch {
    let mut points = Batch::new(2, angles.len());
    angles.iter().enumerate().for_each(|(lane, x)| points.set_point(lane, &[x.cos(), x.sin()]));
    points
}

/// The largest of some angles if they look like degrees, and whether that is beyond doubt. Degrees that are read as radians lie
/// all round the circle, unless they are whole.
fn as_degrees(angles: impl Iterator<Item = f64> + Clone) -> Option<(f64, bool)> {
    let largest = Some(angles.clone().fold(0.0, |largest, x| x.abs().max(largest)))
        .filter(|&largest| largest > rules::DEGREES.0 && largest <= 360.0)?;
    let is_gathered = |harmonic: f64| {
        let (cos, sin, count) = angles.clone().fold((0.0, 0.0, 0.0), |sums, x| {
            (sums.0 + (harmonic * x).cos(), sums.1 + (harmonic * x).sin(), sums.2 + 1.0)
        });
        cos * cos + sin * sin > rules::RAYLEIGH * count
    };
    let are_whole = angles.clone().all(|x| x.fract() == 0.0);
    (are_whole || !(is_gathered(1.0) || is_gathered(2.0))).then_some((largest, are_whole || largest > rules::DEGREES.1))
}

impl Angles {
    fn axes(&self, are_angles: bool) -> Vec<usize> {
        (0..self.0.len()).filter(|&axis| self.is_angle(axis) == are_angles).collect()
    }

    fn is_torus(&self) -> bool {
        self.0.iter().all(Option::is_none)
    }
}

impl Space for Angles {
    fn kind(&self) -> Kind {
        Kind::Curved
    }

    fn measure(&self) -> &'static str {
        "real numbers"
    }

    fn ranges(&self) -> Vec<Ends> {
        self.0.iter().map(|ends| ends.unwrap_or(TURN)).collect()
    }

    fn ends(&self) -> Option<Vec<Ends>> {
        (!self.is_torus()).then(|| self.ranges())
    }

    fn read(&self, points: &mut [Batch]) -> Result<()> {
        check_cells(points, self.0.len(), |axis, x| outside(self.0[axis].as_ref(), x))?;
        for axis in self.axes(true) {
            if let Some((largest, true)) = as_degrees(points.iter().flat_map(|batch| batch.row(axis).iter().copied())) {
                refuse!("variable {} reaches {}, so it looks like degrees, but angles are in radians", axis + 1, short(largest); TO_RADIANS, TO_ONE_TURN);
            }
            points.iter_mut().flat_map(|batch| batch.row_mut(axis)).for_each(|x| *x = wrap(*x));
        }
        Ok(())
    }

    fn doubt(&self, rows: DMatrixView<f64>) -> Option<Message> {
        self.axes(true).into_iter().find_map(|axis| {
            let largest = as_degrees((0..rows.nrows()).map(|row| rows[(row, axis)]))?.0;
            Some(message!("variable {} reaches {}, so it may be in degrees, but it is read as radians", axis + 1, short(largest); TO_RADIANS, TO_ONE_TURN))
        })
    }

    fn rule(&self, level: usize) -> Option<Rule> {
        let count = rule::cells(self.0.len(), level, 1.0).filter(|_| self.is_torus())?;
        let step = TAU / count as f64;
        let turn = |_| {
            Factor::of_cells(count, move |place| Node { value: step * place - PI, rest: 1.0, log_weight: step.ln() })
        };
        Rule::new((0..self.0.len()).map(turn).collect(), false)
    }

    fn largest_integrated(&self) -> String {
        "3 variables".into()
    }

    fn transforms(&self) -> Vec<Transform> {
        let own = self.0.iter().map(|ends| ends.unwrap_or(LINE));
        own.chain(vec![LINE; self.axes(true).len()]).map(Transform::real).collect()
    }

    fn cover(&self) -> Option<&dyn Cover> {
        Some(self)
    }

    fn slopes(&self) -> Slopes<'_> {
        Slopes::Axes(self.0.iter().map(|ends| ends.unwrap_or(LINE)).collect())
    }

    fn noises(&self) -> Vec<NoiseSpec> {
        vec![MATCHED.spec, NoiseSpec::Uniform]
    }

    fn suitable_noises(&self) -> &'static str {
        if self.is_torus() { "matched or uniform" } else { "matched" }
    }

    fn noise(&self, imitation: Imitation, data: &dyn Data) -> Result<Arc<dyn Noise>> {
        Ok(match imitation {
            Imitation::None => Arc::new(Uniform::new(&self.ranges(), false)),
            _ => Arc::new(Tree::fit(self, &Cloud::of(data)?)?),
        })
    }

    fn is_angle(&self, axis: usize) -> bool {
        self.0.get(axis) == Some(&None)
    }

    fn picture(&self) -> Picture {
        [Picture::Round, Picture::Axes].get(self.0.len().wrapping_sub(1)).copied().unwrap_or(Picture::None)
    }
}

/// Turns the first coordinates of points in the plane into their angles, and adds what their radii weigh.
#[multiversion(targets("x86_64+avx512f+avx512vl+avx512dq+avx512bw+fma", "x86_64+avx2+fma"))]
fn to_angles(across: &mut [f64], up: &[f64], log_weights: &mut [f64]) {
    for ((across, &up), log_weight) in across.iter_mut().zip(up).zip(log_weights) {
        let square = *across * *across + up * up;
        *log_weight += (0.5 * RADIAL_DEGREES as f64 - 1.0) * ln(square) - 0.5 * square;
        *across = if square > 0.0 { angle_of(*across, up) } else { 0.0 };
    }
}

/// Each angle is a point of the plane, whose second coordinate follows all the variables.
impl Cover for Angles {
    fn points(&self, y: &Batch) -> (Batch, Row) {
        let (mut x, mut log_weights, angles) = (y.with_rows(self.0.len()), Row::zeros(), self.axes(true));
        log_weights.fill(angles.len() as f64 * Sphere(2).log_radial_constant());
        for (second, axis) in (self.0.len()..).zip(angles) {
            to_angles(x.row_mut(axis), y.row(second), &mut log_weights);
        }
        (x, log_weights)
    }

    fn lift(&self, x: &Batch, rng: &mut Generator) -> Batch {
        let mut y = x.with_rows(self.transforms().len());
        for (second, axis) in (self.0.len()..).zip(self.axes(true)) {
            let plane = Sphere(2).lift(&on_circle(x.row(axis)), rng);
            y.row_mut(axis).copy_from_slice(plane.row(0));
            y.row_mut(second).copy_from_slice(plane.row(1));
        }
        y
    }
}

/// An angle less `sign` times an earlier one. With the sign zero it stands alone.
struct Branch {
    axis: usize,
    parent: usize,
    sign: f64,
    law: Angular,
}

/// A noise in which each angle follows the one that it is most tightly locked to. Any other variables have Student's law.
struct Tree {
    dim: usize,
    branches: Vec<Branch>,
    others: Option<(Vec<usize>, Student)>,
}

impl Tree {
    fn fit(space: &Angles, Cloud { points, weights }: &Cloud) -> Result<Self> {
        let (cos, sin) = (points.map(f64::cos), points.map(f64::sin));
        let weighted = |values: &DMatrix<f64>| {
            DMatrix::from_fn(values.ncols(), values.nrows(), |k, axis| weights[k] * values[(axis, k)])
        };
        let (cos_cos, sin_sin, sin_cos) = (&cos * weighted(&cos), &sin * weighted(&sin), &sin * weighted(&cos));
        let (mean_cos, mean_sin): (DVector<f64>, DVector<f64>) = (&cos * weights, &sin * weights);
        // The length of the mean of exp(i(x − sign·parent)).
        let resultant = |&(i, j, sign): &(usize, usize, f64)| match sign {
            0.0 => mean_cos[i].hypot(mean_sin[i]),
            _ => (cos_cos[(i, j)] + sign * sin_sin[(i, j)]).hypot(sin_cos[(i, j)] - sign * sin_cos[(j, i)]),
        };
        let (mut left, mut branches) = (space.axes(true), Vec::<Branch>::new());
        loop {
            let parents = || branches.iter().flat_map(|branch| [(branch.axis, 1.0), (branch.axis, -1.0)]);
            let links = left
                .iter()
                .flat_map(|&axis| parents().chain([(axis, 0.0)]).map(move |(parent, sign)| (axis, parent, sign)));
            let Some((axis, parent, sign)) = links.max_by(|a, b| resultant(a).total_cmp(&resultant(b))) else { break };
            let offset = |k: usize| points[(axis, k)] - sign * points[(parent, k)];
            let points =
                DMatrix::from_fn(2, weights.len(), |row, k| if row == 0 { offset(k).cos() } else { offset(k).sin() });
            branches.push(Branch {
                axis,
                parent,
                sign,
                law: Angular::fit(&Cloud { points, weights: weights.clone() })?,
            });
            left.retain(|&other| other != axis);
        }
        let others = Some(space.axes(false)).filter(|axes| !axes.is_empty()).map(|axes| {
            Student::fit(&Cloud { points: points.select_rows(&axes), weights: weights.clone() }).map(|law| (axes, law))
        });
        Ok(Self { dim: space.0.len(), branches, others: others.transpose()? })
    }
}

impl Noise for Tree {
    fn dim(&self) -> usize {
        self.dim
    }

    fn log_density(&self, points: &Batch, values: &mut [f64]) {
        let terms = &mut Row::zeros()[..points.len()];
        values.fill(0.0);
        if let Some((axes, law)) = &self.others {
            let mut some = Batch::new(axes.len(), points.len());
            axes.iter().enumerate().for_each(|(row, &axis)| some.row_mut(row).copy_from_slice(points.row(axis)));
            law.log_density(&some, values);
        }
        for Branch { axis, parent, sign, law } in &self.branches {
            terms.copy_from_slice(points.row(*axis));
            add_multiple(terms, -sign, points.row(*parent));
            law.log_density(&on_circle(terms), terms);
            add_multiple(values, 1.0, terms);
        }
    }

    fn sample(&self, rng: &mut Generator, points: &mut Batch) {
        let mut drawn = Batch::new(self.dim.max(2), points.len());
        if let Some((axes, law)) = &self.others {
            law.sample(rng, &mut drawn);
            axes.iter().enumerate().for_each(|(row, &axis)| points.row_mut(axis).copy_from_slice(drawn.row(row)));
        }
        for Branch { axis, parent, sign, law } in &self.branches {
            law.sample(rng, &mut drawn);
            for lane in 0..points.len() {
                let base = if *sign == 0.0 { 0.0 } else { sign * points.row(*parent)[lane] };
                points.row_mut(*axis)[lane] = wrap(base + drawn.row(1)[lane].atan2(drawn.row(0)[lane]));
            }
        }
    }
}
