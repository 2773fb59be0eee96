//! A model's own quasi-random points, for an optimal noise.

use super::sums::{Cursor, Points};
use crate::model::capabilities::QuasiRandom;
use crate::sample::centre_scores;
use nalgebra::DVector;

pub struct Scrambles {
    pub points: Box<dyn QuasiRandom>,
    pub centre: DVector<f64>,
}

impl Points for Scrambles {
    fn centre(&self) -> &DVector<f64> {
        &self.centre
    }

    fn groups(&self) -> usize {
        self.points.scrambles()
    }

    fn cursor(&self, group: usize, rough: bool) -> Cursor<'_> {
        let mut next = self.points.cursor(group, rough);
        Box::new(move |nodes| {
            let found = next(&mut nodes.log_mass, &mut nodes.scores);
            centre_scores(&mut nodes.scores, &self.centre);
            nodes.log_q.fill(0.0);
            found
        })
    }
}
