//! A run of any length in a bounded number of columns.

/// No more than a panel has pixels, so that none is lost in drawing. Between half and all of them are in use.
const MOST_COLUMNS: usize = 1700;

/// A summary of a stretch of time.
pub(crate) trait Summary: Copy + Default {
    /// The summary of this stretch and the one after it.
    fn then(self, later: Self) -> Self;
}

/// Columns of equally many steps, each with `lanes` summaries. When the run outgrows them, neighbours are merged,
/// so a run that stops early is drawn as finely as one that was meant to be short.
#[derive(Clone, Debug)]
pub(crate) struct Bins<T> {
    lanes: usize,
    doublings: u32,
    cells: Vec<T>,
}

impl<T: Summary> Bins<T> {
    pub(crate) fn new(lanes: usize) -> Self {
        Self { lanes: lanes.max(1), doublings: 0, cells: Vec::new() }
    }

    pub(crate) fn steps_per_column(&self) -> u64 {
        1 << self.doublings
    }

    pub(crate) fn columns(&self) -> std::slice::ChunksExact<'_, T> {
        self.cells.chunks_exact(self.lanes)
    }

    pub(crate) fn column_at(&mut self, step: u64) -> &mut [T] {
        while step >> self.doublings >= MOST_COLUMNS as u64 {
            self.merge_neighbours();
        }
        let start = (step >> self.doublings) as usize * self.lanes;
        if self.cells.len() <= start {
            self.cells.resize(start + self.lanes, T::default());
        }
        &mut self.cells[start..start + self.lanes]
    }

    fn merge_neighbours(&mut self) {
        let lanes = self.lanes;
        let merged = self.cells.chunks(2 * lanes).flat_map(|pair| {
            (0..lanes).map(move |lane| pair[lane].then(pair.get(lanes + lane).copied().unwrap_or_default()))
        });
        self.cells = merged.collect();
        self.doublings += 1;
    }
}

/// A count.
impl Summary for u64 {
    fn then(self, later: Self) -> Self {
        self + later
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn merging_keeps_every_count_in_bounded_memory() {
        let mut bins = Bins::<u64>::new(2);
        (0..100_000).for_each(|step| bins.column_at(step)[(step % 4 == 0) as usize] += 1);
        assert_eq!((bins.steps_per_column(), bins.columns().len()), (64, 1563));
        assert!(bins.columns().take(1562).all(|column| column == [48, 16]));
        bins.column_at(u64::MAX)[0] += 1;
        assert_eq!((bins.columns().len(), bins.cells.iter().sum::<u64>()), (1024, 100_001));
    }
}
