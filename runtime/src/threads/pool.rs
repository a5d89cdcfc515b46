//! The threads of a simulation, and how columns are dealt out among them.

use std::sync::{Arc, OnceLock};

use rayon::{ThreadPool, ThreadPoolBuilder};
use saltate_ir::{Array, ArrayId, Cell, Cells, with_cells};

use crate::Error;
use crate::runner::CallScratch;

/// Windows begin at multiples of this many elements: whole vectors, and whole cache lines of any storage.
pub(crate) const GRAIN: usize = 64;

/// As much stack as a main thread usually has.
const STACK: usize = 8 << 20;

/// Threads that are started when they are first wanted. Clones share them.
#[derive(Clone, Debug)]
pub(crate) struct Threads {
    /// The most threads, or 0 for all cores.
    most: usize,
    /// Whether all that can be shared is, whether or not that pays.
    pub force_parallel: bool,
    /// The pool, with the process that started it: the child of a fork has none of its threads.
    pool: Arc<OnceLock<Option<(ThreadPool, u32)>>>,
}

impl Threads {
    pub fn new(most: usize, force_parallel: bool) -> Self {
        Self { most, force_parallel, pool: Arc::default() }
    }

    /// Whether there may be more than one thread.
    pub fn is_possible(&self) -> bool {
        self.most != 1 && !matches!(self.pool.get(), Some(None))
    }

    /// The pool, if there is more than one core and the system lets threads start.
    pub fn pool(&self) -> Option<&ThreadPool> {
        let (pool, process) = self.pool.get_or_init(|| self.start().map(|pool| (pool, std::process::id()))).as_ref()?;
        (*process == std::process::id()).then_some(pool)
    }

    fn start(&self) -> Option<ThreadPool> {
        let cores = std::thread::available_parallelism().map_or(1, usize::from);
        let threads = match self.most {
            0 => cores,
            most if self.force_parallel => most,
            most => most.min(cores),
        };
        let builder = ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK);
        (threads > 1).then(|| builder.thread_name(|number| format!("saltate-{number}")).build().ok())?
    }
}

/// A column that the shares of some work need.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ColumnBorrow {
    pub column: ArrayId,
    /// Its length, if it is written, so that each share gets a window of it. Otherwise each may read all of it.
    pub divided: Option<usize>,
}

/// The memory of one share of some work. It has cache lines to itself.
#[derive(Debug, Default)]
#[repr(align(128))]
pub(crate) struct WorkerScratch {
    pub call_scratch: CallScratch,
    /// Lists of spikes.
    pub fired: Vec<Vec<u32>>,
    /// The synapses of a list that are this share's.
    pub synapses: Vec<u32>,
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

    /// The element at which a share's window of a column of length `len` begins.
    fn start(&self, share: usize, len: usize) -> usize;

    fn work(
        &self,
        share: usize,
        arrays: &mut [Array<'_>],
        worker: &mut WorkerScratch,
        own: &mut Self::Own<'_>,
    ) -> Result<(), Error>;
}

/// Does a share of a job for each of `workers`, numbered from `first`. With more than one, this must run in a pool.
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
    let (mut rest, mut passed) = (arrays.iter_mut(), 0);
    for borrow in job.borrows() {
        let id = borrow.column.index();
        let Some(Array { data, first: offset }) = rest.nth(id - passed) else { break };
        passed = id + 1;
        let cut = borrow.divided.map(|len| job.start(first + half, len));
        let halves = with_cells!(data, cells => halve(cells, *offset, cut));
        for (table, array) in [&mut low, &mut high].into_iter().zip(halves) {
            table.resize_with(id, Array::default);
            table.push(array);
        }
    }
    let ((low_benches, high_benches), (low_owns, high_owns)) = (workers.split_at_mut(half), owns.split_at_mut(half));
    let (a, b) = rayon::join(
        || fork(job, first, &mut low, low_benches, low_owns),
        || fork(job, first + half, &mut high, high_benches, high_owns),
    );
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

/// An empty table in the memory of another, whose borrows end here. `collect` keeps the allocation.
pub(crate) fn recycle<'a>(mut table: Vec<Array<'_>>) -> Vec<Array<'a>> {
    table.clear();
    table.into_iter().map(|_| Array::default()).collect()
}
