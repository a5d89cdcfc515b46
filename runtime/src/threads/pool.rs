//! The thread pool of a simulation.

use std::sync::{Arc, OnceLock};

use rayon::{ThreadPool, ThreadPoolBuilder};

/// As much stack as a main thread usually has.
const STACK: usize = 8 << 20;

/// A thread pool that is started when it is first wanted. Clones share it.
#[derive(Clone, Debug)]
pub(crate) struct Threads {
    /// The most threads, or 0 for all cores.
    max: usize,
    /// Whether all work that can be divided is, whether or not that pays.
    pub force_parallel: bool,
    /// The pool, with the process that started it: the child of a fork has none of its threads.
    pool: Arc<OnceLock<Option<(ThreadPool, u32)>>>,
}

impl Threads {
    pub fn new(max: usize, force_parallel: bool) -> Self {
        Self { max, force_parallel, pool: Arc::default() }
    }

    /// Whether there may be more than one thread.
    pub fn is_possible(&self) -> bool {
        self.max != 1 && !matches!(self.pool.get(), Some(None))
    }

    /// The number of threads that the pool has, or will have. Asking the system takes some 30 µs.
    pub fn count(&self) -> usize {
        let cores = || std::thread::available_parallelism().map_or(1, usize::from);
        match self.max {
            0 => cores(),
            max if max == 1 || self.force_parallel => max,
            max => max.min(cores()),
        }
    }

    /// The pool, if there is more than one core and the system lets threads start.
    pub fn pool(&self) -> Option<&ThreadPool> {
        let (pool, process) = self.pool.get_or_init(|| Some((self.start()?, std::process::id()))).as_ref()?;
        (*process == std::process::id()).then_some(pool)
    }

    fn start(&self) -> Option<ThreadPool> {
        let threads = self.count();
        if threads == 1 {
            return None;
        }
        let builder = ThreadPoolBuilder::new().num_threads(threads).stack_size(STACK);
        builder.thread_name(|number| format!("saltate-{number}")).build().ok()
    }
}
