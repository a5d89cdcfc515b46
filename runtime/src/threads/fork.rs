//! Fork and join: dealing windows of the columns out to the shares of some work.

use saltate_ir::{Array, ArrayId, Cell, Cells, with_cells};
use saltate_plan::PartId;

use crate::Error;
use crate::kernels::CallScratch;
use crate::memory::column::{pick, recycle};
use crate::threads::spinning;

/// A column that the shares of some work need.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ColumnBorrow {
    pub column: ArrayId,
    /// If it is written, the part whose windows split it. Otherwise each share may read all of it.
    pub split_by: Option<PartId>,
}

/// The working memory of one share. It has cache lines to itself.
#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct WorkerScratch {
    pub call: CallScratch,
    /// Lists of the elements in its window that fired.
    pub fired: Vec<Vec<u32>>,
    /// Room for the two tables of the fork between this share and the one before it.
    tables: [Vec<Array<'static>>; 2],
}

impl Clone for WorkerScratch {
    /// Nothing in it outlives a step, so a clone starts empty.
    fn clone(&self) -> Self {
        Self::default()
    }
}

/// Work that is done in numbered shares, each on its own windows of the columns that are written.
pub(crate) trait Job: Sync {
    /// What else a share owns.
    type Own<'a>: Send;

    /// The columns, in the order of their ids.
    fn borrows(&self) -> &[ColumnBorrow];

    /// The element at which a share's window of a part begins.
    fn start(&self, share: usize, part: PartId) -> usize;

    /// Whether the shares repay being handed to other threads. If not, this thread does one after another.
    fn is_worth_threads(&self) -> bool {
        true
    }

    fn work(
        &self,
        share: usize,
        arrays: &mut [Array<'_>],
        scratch: &mut WorkerScratch,
        own: &mut Self::Own<'_>,
    ) -> Result<(), Error>;
}

/// Does a share of a job for each of `workers`, numbered from `first`. With more than one, this must run in a pool.
///
/// It halves the shares and the written columns until one share is left. Its return is the barrier.
pub(crate) fn fork<J: Job>(
    job: &J,
    first: usize,
    arrays: &mut [Array<'_>],
    workers: &mut [WorkerScratch],
    owns: &mut [J::Own<'_>],
) -> Result<(), Error> {
    if let ([worker], [own]) = (&mut *workers, &mut *owns) {
        return job.work(first, arrays, worker, own);
    }
    let half = workers.len() / 2;
    let [mut low, mut high] = std::mem::take(&mut workers[half].tables).map(recycle);
    let borrowed = pick(arrays, job.borrows().iter().map(|borrow| borrow.column));
    for (borrow, Array { data, first: offset }) in job.borrows().iter().zip(borrowed) {
        let cut = borrow.split_by.map(|part| job.start(first + half, part));
        let halves = with_cells!(data, cells => halve(cells, *offset, cut));
        for (table, array) in [&mut low, &mut high].into_iter().zip(halves) {
            table.resize_with(borrow.column.index(), Array::default);
            table.push(array);
        }
    }
    let (low_workers, high_workers) = workers.split_at_mut(half);
    let (low_owns, high_owns) = owns.split_at_mut(half);
    let mut low_half = || fork(job, first, &mut low, low_workers, low_owns);
    let mut high_half = || fork(job, first + half, &mut high, high_workers, high_owns);
    let (a, b) = if job.is_worth_threads() { spinning::join(low_half, high_half) } else { (low_half(), high_half()) };
    workers[half].tables = [low, high].map(recycle);
    a.and(b)
}

/// The windows before and from the element `cut`; without one, the whole twice, for reading.
fn halve<'a, T: Cell>(cells: &'a mut Cells<'_, T>, first: usize, cut: Option<usize>) -> [Array<'a>; 2] {
    match (cells, cut) {
        (Cells::Write(values), Some(cut)) => {
            let (low, high) = values.split_at_mut(cut - first);
            [Array { first, ..Array::write(low) }, Array { first: cut, ..Array::write(high) }]
        }
        (cells, _) => {
            let values = cells.as_slice();
            [(); 2].map(|()| Array { first, ..Array::read(values) })
        }
    }
}
