//! BFGS's inverse Hessian as the steps that built it, so that no square matrix is kept.

use nalgebra::DVector;

/// Each step, and the change of the gradient over it. Without any, the inverse is the identity.
#[derive(Default)]
pub struct Secants(Vec<(DVector<f64>, DVector<f64>)>);

impl Secants {
    pub fn is_empty(&self) -> bool {
        self.0.is_empty()
    }

    /// A step that shows no positive curvature is ignored.
    pub fn add(&mut self, step: DVector<f64>, change: DVector<f64>) {
        if step.dot(&change) > 1e-6 * step.norm() * change.norm() {
            self.0.push((step, change));
        }
    }

    /// The inverse Hessian times `gradient`, by the two-loop recursion.
    pub fn apply(&self, gradient: &DVector<f64>) -> DVector<f64> {
        let (mut image, mut shares) = (gradient.clone(), Vec::with_capacity(self.0.len()));
        for (step, change) in self.0.iter().rev() {
            let share = step.dot(&image) / step.dot(change);
            image.axpy(-share, change, 1.0);
            shares.push(share);
        }
        for ((step, change), share) in self.0.iter().zip(shares.into_iter().rev()) {
            image.axpy(share - change.dot(&image) / step.dot(change), step, 1.0);
        }
        image
    }
}
