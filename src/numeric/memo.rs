//! A bounded store of results that are costly to compute and depend on their key alone.

use crate::interrupt::Interrupt;
use std::collections::HashMap;
use std::hash::Hash;
use std::sync::{PoisonError, RwLock};

/// Remembers up to `CAPACITY` values, then starts afresh.
pub struct Memo<K, V, const CAPACITY: usize = 64>(RwLock<HashMap<K, V>>);

impl<K, V, const CAPACITY: usize> Default for Memo<K, V, CAPACITY> {
    fn default() -> Self {
        Self(RwLock::default())
    }
}

impl<K: Hash + Eq, V: Clone, const CAPACITY: usize> Memo<K, V, CAPACITY> {
    /// The value for `key`. No lock is held while computing: a worker of the thread pool may take
    /// up another task that asks for the same key.
    pub fn get(&self, key: K, compute: impl FnOnce() -> V) -> V {
        if let Some(value) = self.0.read().unwrap_or_else(PoisonError::into_inner).get(&key) {
            return value.clone();
        }
        Interrupt::check();
        let value = compute();
        let mut values = self.0.write().unwrap_or_else(PoisonError::into_inner);
        if values.len() >= CAPACITY {
            values.clear();
        }
        values.entry(key).or_insert(value).clone()
    }
}

/// A single remembered value.
pub type Lazy<V> = Memo<(), V>;
