//! The integrals with each group of draws left out in turn.

use super::integrals::Integrals;
use crate::numeric::waves::in_waves;
use std::sync::Arc;

/// Each is made when it is needed, as those of a large model would not fit in memory together.
#[derive(Clone)]
pub struct Replicates {
    pub count: usize,
    /// Whether the groups are stretches of a chain.
    pub serial: bool,
    /// The matrix entries of one.
    entries: usize,
    make: Arc<dyn Fn(usize) -> Integrals + Send + Sync>,
}

impl Replicates {
    pub fn new(
        count: usize,
        serial: bool,
        entries: usize,
        make: impl Fn(usize) -> Integrals + Send + Sync + 'static,
    ) -> Self {
        Self { count, serial, entries, make: Arc::new(make) }
    }

    pub fn get(&self, group: usize) -> Option<Integrals> {
        (group < self.count).then(|| (self.make)(group))
    }

    pub fn changed(&self, change: impl Fn(Integrals) -> Integrals + Send + Sync + 'static) -> Self {
        let make = self.make.clone();
        Self::new(self.count, self.serial, self.entries, move |group| change(make(group)))
    }

    /// What `read` finds in each, given the group.
    pub fn each<T: Send>(&self, read: impl Fn(usize, &Integrals) -> T + Sync) -> Vec<T> {
        in_waves(self.count, self.entries, |group| read(group, &(self.make)(group))).collect()
    }
}

impl std::fmt::Debug for Replicates {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "Replicates({})", self.count)
    }
}
