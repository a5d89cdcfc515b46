//! Running a kernel block by block, on one thread or on several.
//!
//! An array that the kernel cannot work on directly goes through a buffer of one block, which stays in the cache. So
//! does an expression that is reduced. Threads take turns at a queue of shares, each a whole number of blocks.

use std::ops::Range;
use std::sync::{Mutex, PoisonError};

use saltate_ir::{Array, Cell, Cells, Code, Elements, Fault, Scalar, Scratch, Storage, with_cells};

use super::bound::emptied;
use super::reduction::{Partial, Reduction};
use super::strided::Transfer;

/// The elements of a block. The order of a sum, and so its last digits, depends on this.
pub(super) const BLOCK: usize = 2048;

/// With several shares for each thread, one that is slowed down holds the others up less.
const SHARES_PER_THREAD: usize = 4;

/// How a kernel reaches one of its arrays.
pub(super) enum Feed<'a> {
    /// Directly, at each element.
    Each(Array<'a>),
    /// Directly, at its one value; or not at all.
    Whole(Array<'a>),
    /// Through a buffer.
    Buffered(Storage, Route<'a>),
}

/// What fills a buffer, and what becomes of it.
#[derive(Clone, Copy)]
pub(super) enum Route<'a> {
    /// It has one value in every place.
    Repeated(Scalar),
    View {
        view: &'a dyn Transfer,
        is_read: bool,
        is_written: bool,
    },
    Reduced {
        reduction: Reduction,
        may_stop_early: bool,
        /// An array that the kernel would only copy. That is reduced instead, and the kernel is not run.
        copied: Option<usize>,
    },
}

/// What all threads of a run share.
#[derive(Clone, Copy)]
pub(super) struct Run<'a> {
    pub code: &'a dyn Code,
    pub step: i64,
    pub seed: u64,
}

/// The memory of one thread, which the next run reuses.
#[derive(Default)]
pub(super) struct Worker {
    pub scratch: Scratch,
    pub selected: Vec<u32>,
    /// One for each block, in order.
    pub partials: Vec<Partial>,
    /// Memory for the arrays of a call.
    pub spare: Vec<Array<'static>>,
    /// By the position of the array.
    buffers: Vec<Buffer>,
}

impl Worker {
    /// Runs all `size` elements, and leaves the results in `selected` and `partials`.
    pub fn run_all(
        &mut self,
        run: Run<'_>,
        mut feeds: Vec<Feed<'_>>,
        size: usize,
        threads: usize,
    ) -> Result<(), Fault> {
        if threads <= 1 {
            return self.run(run, &mut feeds, 0..size);
        }
        let length = size.div_ceil(threads * SHARES_PER_THREAD).next_multiple_of(BLOCK);
        let mut shares: Vec<Share<'_>> =
            (0..size).step_by(length).map(|start| Share::new(start..size.min(start + length))).collect();
        for feed in &mut feeds {
            feed.deal(&mut shares, length);
        }
        let queue = Mutex::new(shares.iter_mut());
        let work = |worker: &mut Self| {
            let next = || queue.lock().unwrap_or_else(PoisonError::into_inner).next();
            while let Some(share) = next() {
                share.outcome = worker.run(run, &mut share.feeds, share.elements.clone());
                (share.selected, share.partials) = (worker.selected.split_off(0), worker.partials.split_off(0));
            }
        };
        std::thread::scope(|scope| {
            for _ in 1..threads {
                // If the system has no thread to give, the others empty the queue.
                _ = std::thread::Builder::new().spawn_scoped(scope, || work(&mut Self::default()));
            }
            work(self);
        });
        for share in shares {
            share.outcome?;
            self.selected.extend(share.selected);
            self.partials.extend(share.partials);
        }
        Ok(())
    }

    fn run(&mut self, run: Run<'_>, feeds: &mut [Feed<'_>], elements: Range<usize>) -> Result<(), Fault> {
        let Self { scratch, selected, partials, spare, buffers } = self;
        let has_buffers = feeds.iter().any(|feed| matches!(feed, Feed::Buffered(..)));
        let length = if has_buffers { BLOCK.min(elements.len()) } else { elements.len() };
        let only_copies =
            feeds.iter().any(|it| matches!(it, Feed::Buffered(_, Route::Reduced { copied: Some(_), .. })));
        buffers.resize_with(feeds.len(), Buffer::default);
        for (feed, buffer) in feeds.iter().zip(buffers.iter_mut()) {
            if let Feed::Buffered(storage, route) = feed {
                buffer.prepare(*storage, length, if let Route::Repeated(value) = route { Some(*value) } else { None });
            }
        }
        for start in elements.clone().step_by(length.max(1)) {
            let block = start..elements.end.min(start + length);
            let mut arrays = emptied(std::mem::take(spare));
            arrays.clear();
            let mut routes = smallvec::SmallVec::<[(usize, Route<'_>); 8]>::new();
            for (feed, buffer) in feeds.iter_mut().zip(buffers.iter_mut()) {
                arrays.push(match feed {
                    Feed::Each(array) | Feed::Whole(array) => array.lend(),
                    Feed::Buffered(_, route) => {
                        let mut array = buffer.window(&block);
                        if let Route::View { view, is_read: true, .. } = route {
                            view.gather(block.clone(), &mut array);
                        }
                        routes.push((arrays.len(), *route));
                        array
                    }
                });
            }
            let (elements, Run { code, step, seed }) = (Elements::Range(block.clone()), run);
            if !only_copies {
                code.run(0, saltate_ir::Call { arrays: &mut arrays, elements, step, seed, selected, scratch })?;
            }
            let mut is_settled = false;
            for (position, route) in routes {
                match route {
                    Route::View { view, is_written: true, .. } => view.scatter(block.clone(), &arrays[position]),
                    Route::Reduced { reduction, may_stop_early, copied } => {
                        let Array { data, first } = &arrays[copied.unwrap_or(position)];
                        let within = block.start - first..block.end - first;
                        let partial = reduction.of_block(&with_cells!(data, it => Array::read(&it.as_slice()[within])));
                        is_settled = may_stop_early && reduction.is_settled_by(partial);
                        partials.push(partial);
                    }
                    _ => {}
                }
            }
            *spare = emptied(arrays);
            if is_settled {
                break;
            }
        }
        Ok(())
    }
}

/// Some of the elements, with their part of each array, and what became of them.
struct Share<'a> {
    elements: Range<usize>,
    feeds: Vec<Feed<'a>>,
    selected: Vec<u32>,
    partials: Vec<Partial>,
    outcome: Result<(), Fault>,
}

impl Share<'_> {
    fn new(elements: Range<usize>) -> Self {
        Self { elements, feeds: Vec::new(), selected: Vec::new(), partials: Vec::new(), outcome: Ok(()) }
    }
}

impl Feed<'_> {
    /// Gives each share its part. All but the last have `length` elements.
    fn deal<'a>(&'a mut self, shares: &mut [Share<'a>], length: usize) {
        match self {
            Self::Buffered(storage, route) => {
                shares.iter_mut().for_each(|share| share.feeds.push(Feed::Buffered(*storage, *route)));
            }
            // A kernel that writes a shared value runs on one thread.
            Self::Whole(array) => with_cells!(&array.data, cells => {
                shares.iter_mut().for_each(|share| share.feeds.push(Feed::Whole(Array::read(cells.as_slice()))));
            }),
            Self::Each(array) => with_cells!(&mut array.data, cells => {
                let parts: Vec<Array<'a>> = match cells {
                    Cells::Write(values) => values.chunks_mut(length).map(Array::write).collect(),
                    cells => cells.as_slice().chunks(length).map(Array::read).collect(),
                };
                for (share, part) in shares.iter_mut().zip(parts) {
                    share.feeds.push(Feed::Each(Array { first: share.elements.start, ..part }));
                }
            }),
        }
    }
}

macro_rules! buffers {
    ($($variant:ident($rust:ty),)*) => {
        /// The values of one array for one block.
        enum Buffer {
            $($variant(Vec<$rust>),)*
        }

        impl Buffer {
            /// Makes room for `length` values of a storage, and sets them all to `value` if there is one.
            fn prepare(&mut self, storage: Storage, length: usize, value: Option<Scalar>) {
                match (storage, &mut *self) {
                    $((Storage::$variant, Self::$variant(values)) => {
                        values.resize(length + CACHE_LINE / size_of::<$rust>(), <$rust>::default());
                        if let Some(value) = value {
                            values.fill(Cell::store(value));
                        }
                    })*
                    $((Storage::$variant, _) => {
                        *self = Self::$variant(Vec::new());
                        self.prepare(storage, length, value);
                    })*
                }
            }

            /// The buffer as the part of an array that holds some elements.
            fn window(&mut self, elements: &Range<usize>) -> Array<'_> {
                let array = match self {
                    $(Self::$variant(values) => Array::write(aligned(values, elements.len())),)*
                };
                Array { first: elements.start, ..array }
            }
        }
    };
}

buffers! {
    F64(f64),
    F32(f32),
    I64(i64),
    I32(i32),
    U32(u32),
    Bool(bool),
}

impl Default for Buffer {
    fn default() -> Self {
        Self::F64(Vec::new())
    }
}

/// The bytes of a cache line. A wide vector that straddles two of them is stored at half the speed.
const CACHE_LINE: usize = 64;

fn aligned<T>(values: &mut [T], length: usize) -> &mut [T] {
    let start = values.as_ptr().addr().wrapping_neg() % CACHE_LINE / size_of::<T>();
    &mut values[start..start + length]
}
