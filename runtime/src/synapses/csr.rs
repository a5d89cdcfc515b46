//! Synapses grouped by a key, in compressed sparse row (CSR) form.

use std::ops::Range;

use crate::Error;
use crate::memory::allocation::Allocator;

/// Rows of synapses. The *entries* are all the rows, one after another.
///
/// The keys `[1, 0, 1]` give `starts = [0, 1, 3]` and `order = [1, 0, 2]`: row 0 has synapse 1, and row 1 has 0 and 2.
#[derive(Clone, Debug)]
pub(crate) struct Csr {
    /// The entry at which each row begins, and then the number of entries.
    pub starts: Vec<u32>,
    /// The synapse of each entry; `None` if that is the entry itself, so that a row is a range of synapses.
    pub order: Option<Vec<u32>>,
}

impl Csr {
    /// Puts each synapse in the row that `keys` names for it, by a counting sort. Each row is in ascending order.
    pub fn by_key(keys: impl Iterator<Item = usize> + Clone, rows: usize, allocator: Allocator) -> Result<Self, Error> {
        let mut starts: Vec<u32> = allocator.zeros(rows + 1)?;
        let (mut last, mut is_sorted) = (0, true);
        keys.clone().for_each(|key| {
            starts[key + 1] += 1;
            is_sorted &= last <= key;
            last = key;
        });
        for row in 0..rows {
            starts[row + 1] += starts[row];
        }
        if is_sorted {
            return Ok(Self { starts, order: None });
        }
        let mut order = allocator.zeros(starts[rows] as usize)?;
        keys.enumerate().for_each(|(synapse, key)| {
            order[starts[key] as usize] = synapse as u32;
            starts[key] += 1;
        });
        // Filling a row has moved its start to that of the next.
        starts.copy_within(..rows, 1);
        starts[0] = 0;
        Ok(Self { starts, order: Some(order) })
    }

    /// The number of rows.
    pub fn rows(&self) -> usize {
        self.starts.len() - 1
    }

    /// The number of entries.
    pub fn entries(&self) -> usize {
        self.starts[self.rows()] as usize
    }

    /// The entries of a row.
    #[inline]
    pub fn row(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    /// The synapse of an entry.
    #[inline]
    pub fn synapse(&self, entry: usize) -> u32 {
        self.order.as_ref().map_or(entry as u32, |order| order[entry])
    }

    /// Sets the synapse of each entry, and keeps no list where the entries are the synapses.
    pub fn set_order(&mut self, order: Vec<u32>) {
        self.order = (!order.is_sorted()).then_some(order);
    }
}
