//! Who is linked to whom.

use std::ops::Range;
use std::sync::Arc;

use crate::Error;
use crate::memory::allocation::Allocator;

/// Synapses in numbered rows, each in ascending order.
#[derive(Debug)]
pub(crate) struct Csr {
    /// The position at which each row begins, and then the number of synapses.
    pub starts: Vec<u32>,
    /// The synapse at each position; `None` if it is the position itself, so that a row is a range of synapses.
    pub order: Option<Vec<u32>>,
}

impl Csr {
    /// Puts each synapse in the row that `keys` names for it.
    pub fn by_key(keys: impl Iterator<Item = u32> + Clone, rows: usize, allocator: Allocator) -> Result<Self, Error> {
        let mut starts: Vec<u32> = allocator.zeros(rows + 1)?;
        keys.clone().for_each(|key| starts[key as usize + 1] += 1);
        (0..rows).for_each(|row| starts[row + 1] += starts[row]);
        if keys.clone().is_sorted() {
            return Ok(Self { starts, order: None });
        }
        let mut order = allocator.zeros(starts[rows] as usize)?;
        for (key, synapse) in keys.zip(0..) {
            order[starts[key as usize] as usize] = synapse;
            starts[key as usize] += 1;
        }
        // Each start has moved on to the next.
        starts.copy_within(..rows, 1);
        starts[0] = 0;
        Ok(Self { starts, order: Some(order) })
    }

    /// The number of rows.
    pub fn len(&self) -> usize {
        self.starts.len() - 1
    }

    /// The positions of a row.
    #[inline]
    pub fn row(&self, row: usize) -> Range<usize> {
        self.starts[row] as usize..self.starts[row + 1] as usize
    }

    /// The synapse at a position.
    #[inline]
    pub fn synapse(&self, position: usize) -> u32 {
        self.order.as_ref().map_or(position as u32, |order| order[position])
    }
}

/// The ends of a set of synapses.
#[derive(Debug)]
pub(crate) struct Connectivity {
    /// The synapses of each source.
    pub by_source: Arc<Csr>,
    /// The target of each synapse.
    pub targets: Arc<Vec<u32>>,
    /// Whether the synapses are ordered by source and then by target, with no pair twice.
    pub ascending: bool,
    /// The pairs that it was made from, if any.
    pairs: Option<Arc<Vec<(u32, u32)>>>,
}

impl Connectivity {
    /// From the targets of each source in turn, ascending within each.
    pub fn from_rows(starts: Vec<u32>, targets: Vec<u32>) -> Self {
        let by_source = Arc::new(Csr { starts, order: None });
        Self { by_source, targets: Arc::new(targets), ascending: true, pairs: None }
    }

    pub fn from_pairs(pairs: &Arc<Vec<(u32, u32)>>, sources: usize, allocator: Allocator) -> Result<Self, Error> {
        let by_source = Arc::new(Csr::by_key(pairs.iter().map(|pair| pair.0), sources, allocator)?);
        let mut targets = allocator.vector(pairs.len())?;
        targets.extend(pairs.iter().map(|pair| pair.1));
        let ascending = pairs.is_sorted_by(|a, b| a < b);
        Ok(Self { by_source, targets: Arc::new(targets), ascending, pairs: Some(pairs.clone()) })
    }

    /// The source of each synapse.
    pub fn sources(&self) -> impl ExactSizeIterator<Item = u32> + Clone + '_ {
        let mut source = 0;
        (0..self.targets.len()).map(move |synapse| match &self.pairs {
            Some(pairs) => pairs[synapse].0,
            None => {
                while self.by_source.row(source).end <= synapse {
                    source += 1;
                }
                source as u32
            }
        })
    }
}
