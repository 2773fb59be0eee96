//! What each state's samples add to the variance of each free energy.
//!
//! To first order, the errors are a sum over the samples of a matrix times their chances r.

use super::chances::{Chances, Piece, laplacian};
use crate::limits::FEWEST_ROWS;
use crate::numeric::batch::{Batch, Row};
use crate::numeric::dense::{apply, product, view};
use crate::numeric::elementary::ln;
use crate::numeric::linear::invert_positive;
use crate::numeric::vector::{add_constant, dot, multiply, sum};
use crate::sample::chains::{Chains, Dependence};
use crate::sample::energies::Energies;
use crate::sample::order::{Arrangement, Columns, RowOrder};
use multiversion::multiversion;
use nalgebra::{DMatrix, DVector};
use rayon::prelude::*;

/// Once so many states are clearly chains, all are taken for such.
const TELLING: usize = 3;

/// One state's part.
pub struct Part {
    /// For each free energy.
    pub variances: DVector<f64>,
    /// The factor in each that allows for the error of measuring a chain.
    allowances: DVector<f64>,
    /// Over the variances of independent samples, and the chains' worst fault. `None` for independent samples.
    pub dependence: Option<(f64, Dependence)>,
}

impl Part {
    fn independent(variances: DVector<f64>) -> Self {
        Self { allowances: DVector::repeat(variances.len(), 1.0), variances, dependence: None }
    }
}

/// The errors of many measured variances partly cancel in their sum, so each keeps only its share of its allowance
/// (Satterthwaite, 1946). Two states keep theirs, as a table's two samples do.
pub fn pool_allowances(parts: &mut [(usize, Part)]) {
    let totals: DVector<f64> = parts.iter().map(|(_, part)| &part.variances).sum();
    let others = (parts.len() - 1).max(1) as f64;
    for (_, Part { variances, allowances, .. }) in parts {
        for ((variance, allowance), total) in variances.iter_mut().zip(allowances.iter()).zip(totals.iter()) {
            let share = *variance / total.max(f64::MIN_POSITIVE);
            *variance *= (1.0 + (allowance - 1.0) * (share + (1.0 - share) / others)) / allowance;
        }
    }
}

/// From the chances of a sample to its influence on each free energy less the first, but for the sign.
pub fn influence(products: &DMatrix<f64>, sampled: &[usize]) -> Option<DMatrix<f64>> {
    let count = products.nrows();
    let (mut among_sampled, inverse) =
        (DMatrix::zeros(count, count), invert_positive(&laplacian(products, &sampled[1..], sampled, 0.0), 1e-14)?);
    for (column, &k) in sampled[1..].iter().enumerate() {
        sampled[1..].iter().enumerate().for_each(|(row, &j)| among_sampled[(j, k)] = inverse[(row, column)]);
    }
    // A state without samples follows those around it, and has the error of its own average too.
    let unsampled: Vec<usize> = (0..count).filter(|state| !sampled.contains(state)).collect();
    let followed = product(view(&products.select_rows(&unsampled)), view(&among_sampled));
    let mut influence = among_sampled;
    for (row, &state) in unsampled.iter().enumerate() {
        influence.set_row(state, &followed.row(row));
        influence[(state, state)] = 1.0;
    }
    influence.column_iter_mut().for_each(|mut column| column.add_scalar_mut(-column[0]));
    Some(influence)
}

/// The chains of each state whose samples are taken for such, and the states where nobody said so.
pub fn chains(energies: &Energies, products: &DMatrix<f64>) -> (Vec<Option<Chains>>, Vec<usize>) {
    let count = products.nrows();
    let arrange = |state: usize| {
        let samples = energies.samples(state);
        if energies.order == RowOrder::Independent || samples.len() < FEWEST_ROWS {
            return None;
        }
        // The work towards the nearest states on either side is what the estimates depend on.
        let nearest = |others: std::ops::Range<usize>| {
            others.max_by(|&a, &b| products[(a, state)].total_cmp(&products[(b, state)]))
        };
        let others: Vec<usize> = nearest(0..state).into_iter().chain(nearest(state + 1..count)).collect();
        let value = |row: usize, column: usize| {
            energies.in_state(state)[samples.start + row] - energies.in_state(others[column])[samples.start + row]
        };
        let columns = Columns { rows: samples.len(), count: others.len(), among: count / 2, value: &value };
        Some(columns.arrangement(&energies.labels[state], |row| (0..others.len()).any(|k| value(row, k).is_finite())))
    };
    let arrangements: Vec<Option<Arrangement>> = (0..count).into_par_iter().map(arrange).collect();
    let is_told = |state: usize| {
        energies.order == RowOrder::Chains || energies.labels[state].chain.iter().any(|label| !label.is_nan())
    };
    let is_dependent =
        |state: &usize| arrangements[*state].as_ref().is_some_and(|own| own.dependent) && !is_told(*state);
    let detected: Vec<usize> = (0..count).filter(is_dependent).collect();
    let as_chains = |(state, arrangement): (usize, &Option<Arrangement>)| {
        let own = arrangement.as_ref().filter(|own| own.dependent || is_told(state) || detected.len() >= TELLING)?;
        Some(Chains::new(&own.chains, |row| row))
    };
    (arrangements.iter().enumerate().map(as_chains).collect(), detected)
}

impl Chances<'_> {
    fn influences(&self, influence: &DMatrix<f64>, piece: &Piece, terms: &mut Batch) {
        terms.resize(piece.samples.len());
        apply(terms, view(&influence.select_columns(&piece.active)), &piece.chances);
    }

    /// From the spread of a state's own samples.
    pub fn observed_part(&self, influence: &DMatrix<f64>, state: usize, chains: Option<&Chains>) -> Part {
        let (count, samples) = (self.levels.len(), self.energies.samples(state));
        let (mut terms, mut centre, size) = (Batch::new(count, 0), Vec::new(), samples.len() as f64);
        let (mut sums, mut squares) = (DVector::<f64>::zeros(count), DVector::<f64>::zeros(count));
        let mut blocks = DMatrix::zeros(chains.map_or(0, Chains::blocks), count);
        self.visit(self.batches(state), |piece| {
            self.influences(influence, piece, &mut terms);
            if centre.is_empty() {
                centre = (0..count).map(|k| sum(terms.row(k)) / terms.len() as f64).collect();
            }
            for k in 0..count {
                add_constant(terms.row_mut(k), -centre[k]);
                sums[k] += sum(terms.row(k));
                squares[k] += dot(terms.row(k), terms.row(k));
                if let Some(chains) = chains {
                    let own = &mut blocks.as_mut_slice()[k * chains.blocks()..];
                    let places = &chains.block_of[piece.samples.start - samples.start..];
                    terms.row(k).iter().zip(places).for_each(|(term, &block)| own[block as usize] += term);
                }
            }
        });
        let independent =
            squares.zip_map(&sums, |squares, sum| (squares - sum * sum / size).max(0.0) * size / (size - 1.0));
        let Some(chains) = chains else { return Part::independent(independent) };
        let measure = |(sums, &variance): (&mut [f64], &f64)| {
            chains.centre(sums);
            chains.dependence(sums, variance, count)
        };
        let each: Vec<Dependence> =
            blocks.as_mut_slice().chunks_mut(chains.blocks()).zip(independent.iter()).map(measure).collect();
        let variances = DVector::from_fn(count, |k, _| each[k].time * independent[k]);
        let time = Some(variances.sum() / independent.sum()).filter(|time| time.is_normal()).unwrap_or(1.0);
        let allowances = DVector::from_fn(count, |k, _| each[k].allowance);
        Part { dependence: Some((time, each[variances.imax()])), variances, allowances }
    }

    /// For states with too few samples to show their spread: from all samples, weighted by their chances.
    pub fn implied_parts(&self, influence: &DMatrix<f64>, states: &[usize]) -> Vec<Part> {
        if states.is_empty() {
            return Vec::new();
        }
        let count = self.levels.len();
        let sums = self.total((count, 2 * states.len()), |sums, piece| {
            let (mut terms, weighted) = (Batch::new(count, 0), &mut Row::zeros()[..piece.samples.len()]);
            self.influences(influence, piece, &mut terms);
            let wanted = piece
                .active
                .iter()
                .enumerate()
                .filter_map(|(row, state)| Some((row, states.binary_search(state).ok()?)));
            for ((row, index), k) in wanted.flat_map(|own| (0..count).map(move |k| (own, k))) {
                multiply(weighted, piece.chances.row(row), terms.row(k));
                sums[(k, 2 * index)] += sum(weighted);
                sums[(k, 2 * index + 1)] += dot(weighted, terms.row(k));
            }
        });
        let part = |(index, &state): (usize, &usize)| {
            let size = self.energies.samples(state).len() as f64;
            let variance = |sum: f64, squares: f64| (squares - sum * sum / size).max(0.0);
            Part::independent(sums.column(2 * index).zip_map(&sums.column(2 * index + 1), variance))
        };
        states.iter().enumerate().map(part).collect()
    }

    /// The score test that a sample's own state is as likely as the chances say, in standard errors of independent
    /// samples. Wrong units, or samples under the wrong state, fail it.
    pub fn contradiction(&self) -> f64 {
        let sums = self.total((2, 1), |sums, Piece { state, samples, active, chances, .. }| {
            let [means, squares, own, other] = &mut [Row::zeros(); 4];
            own.fill(CERTAIN);
            for (row, k) in active.iter().enumerate().filter(|(_, k)| !self.energies.samples(**k).is_empty()) {
                add_surprises(chances.row(row), means, squares, if k == state { own } else { other });
            }
            for index in 0..samples.len() {
                let surplus = own[index] - means[index];
                sums[0] += surplus;
                // The expected variance guards against rare terms that were not drawn, the observed against one that was.
                sums[1] += 0.5 * (squares[index] - means[index].powi(2) + surplus * surplus);
            }
        });
        sums[0] / (sums[1] + 1.0).sqrt()
    }
}

/// A surprise, −ln r, beyond this is as good as infinite.
const CERTAIN: f64 = 30.0;

#[multiversion(targets = "simd")]
fn add_surprises(chances: &[f64], means: &mut Row, squares: &mut Row, surprises: &mut Row) {
    for (((chance, mean), square), surprise) in
        chances.iter().zip(&mut **means).zip(&mut **squares).zip(&mut **surprises)
    {
        let own = -ln(*chance);
        *surprise = if own < CERTAIN { own } else { CERTAIN };
        *mean += chance * *surprise;
        *square += chance * *surprise * *surprise;
    }
}
