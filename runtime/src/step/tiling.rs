//! Groups that nothing else in the model can disturb or observe, but for their spikes.
//!
//! Such a group is advanced many steps for one block of elements at a time, while the block is in the first-level
//! cache. Blocks are independent, so threads share them. Their spikes and traces are put in order afterwards.

use std::ops::Range;
use std::time::Instant;

use saltate_ir::{Access, Array};
use saltate_plan::{Action, Group, Over, PartId, PartKind, Plan};

use crate::step::tile::{Block, Cycle, Log};

use crate::memory::allocation::Allocator;
use crate::monitor::Recorder;
use crate::runner::Runner;
use crate::step::access::{Footprint, cost, owner};
use crate::step::serial::PartState;
use crate::threads::pool::{ColumnBorrow, GRAIN, Job, Threads, WorkerScratch, fork};
use crate::threads::tuner::ThreadTuner;
use crate::{Error, Purpose, Spikes};

/// The most steps that a block is advanced at once.
pub(crate) const CHUNK: u64 = 256;

/// The state of a block. It leaves room in a cache of 32 KiB for constants and the stack.
const BLOCK_BYTES: usize = 24 << 10;

/// The additions in a step of a block that make the cost of a call vanish.
const BLOCK_COST: usize = 1 << 16;

/// The shares for each thread that let all finish at nearly the same time.
const SHARES_PER_THREAD: usize = 16;

/// The free groups of a plan.
pub(crate) fn find(plan: &Plan) -> Vec<TiledGroup> {
    let mut own = vec![(Vec::new(), Footprint::default()); plan.parts.len()];
    for &action in &plan.step {
        let (actions, footprint) = &mut own[owner(plan, action)];
        actions.push(action);
        footprint.add(&Footprint::by_element(plan, action));
    }
    let touches = || own.iter().enumerate().flat_map(|(part, own)| own.1.0.iter().map(move |touch| (part, touch)));
    let mut written = vec![false; plan.columns.len()];
    touches().for_each(|(_, (column, touch))| written[column.index()] |= touch.written);
    let mut bound = vec![false; plan.parts.len()];
    for (part, (column, _)) in touches().filter(|(_, (column, touch))| touch.strays && written[column.index()]) {
        bound[part] = true;
        bound[plan.columns[column.index()].part] = true;
    }
    let suits_blocks = |action: &Action| match *action {
        Action::Run { over: Over::Once, .. } => false,
        Action::Run { kernel, .. } | Action::Fire { kernel, .. } => !plan.kernels[kernel].has_state(),
        other => matches!(other, Action::Record(_)),
    };
    let free = |(part, (actions, footprint)): (PartId, (Vec<Action>, Footprint))| {
        let PartKind::Group(Group { size, .. }) = plan.parts[part].kind else { return None };
        (!bound[part] && size > 0 && actions.iter().all(suits_blocks)).then_some(())?;
        let (cycle, block_len) = (Cycle::new(&actions)?, block_len(plan, &actions, size));
        let (borrows, logs, tuner) = (footprint.borrows(|_| size), Vec::new(), ThreadTuner::default());
        Some(TiledGroup { part, tuner, cycle, borrows, block_len, logs })
    };
    own.into_iter().enumerate().filter_map(free).collect()
}

fn block_len(plan: &Plan, actions: &[Action], size: usize) -> usize {
    let dense =
        actions.iter().filter(|action| matches!(action, Action::Fire { .. } | Action::Run { over: Over::All, .. }));
    let kernels = dense.filter_map(|action| action.kernel()).map(|kernel| &plan.kernels[kernel]);
    let mut columns: Vec<_> = (kernels.clone().flat_map(|kernel| &kernel.arrays))
        .filter(|used| used.access == Access::Element)
        .map(|used| (used.decl.id, used.decl.storage.bytes()))
        .collect();
    columns.sort_unstable();
    columns.dedup();
    let cached = BLOCK_BYTES / columns.iter().map(|column| column.1).sum::<usize>().max(1);
    // Where elements are dear, smaller blocks cost nothing and divide more evenly among threads.
    let dear = (BLOCK_COST / kernels.map(cost).sum::<usize>().max(1)).max(size / (4 * SHARES_PER_THREAD));
    let blocks = size.div_ceil((cached.min(dear) / GRAIN).max(1) * GRAIN);
    size.div_ceil(blocks).next_multiple_of(GRAIN)
}

/// A free group, with the memory that its blocks work in.
#[derive(Clone, Debug)]
pub(crate) struct TiledGroup {
    pub part: PartId,
    /// Counts steps of elements.
    pub tuner: ThreadTuner,
    cycle: Cycle,
    borrows: Vec<ColumnBorrow>,
    block_len: usize,
    logs: Vec<Log>,
}

impl TiledGroup {
    /// Runs some steps. `workers` is not empty.
    pub fn advance(
        &mut self,
        steps: Range<u64>,
        runner: Runner<'_>,
        arrays: &mut [Array<'_>],
        state: &mut PartState,
        (threads, workers): (&Threads, &mut Vec<WorkerScratch>),
    ) -> Result<(), Error> {
        let Self { part, tuner, cycle, borrows, block_len, logs } = self;
        let (size, recorder, allocator) = (state.size, state.recorder.as_deref(), Allocator(*part, Purpose::Recording));
        let blocks = size.div_ceil(*block_len);
        logs.resize_with(blocks, || Log {
            samples: recorder.map_or(Vec::new(), |it| it.blank().values),
            ..Log::default()
        });

        let mut job =
            Blocks { cycle, borrows, runner, recorder, allocator, steps, size, len: *block_len, first: 0, each: 0 };
        let timed = threads.is_possible() && blocks > 1;
        while job.first < blocks {
            let (rest, left) = (&mut logs[job.first..], blocks - job.first);
            let wanted = timed && left > 1 && (threads.force_parallel || tuner.wants_parallel(job.units(left)));
            if let Some(pool) = wanted.then(|| threads.pool()).flatten() {
                job.each = left.div_ceil(SHARES_PER_THREAD * pool.current_num_threads());
                let mut shares: Vec<&mut [Log]> = rest.chunks_mut(job.each).collect();
                workers.resize_with(workers.len().max(shares.len()), WorkerScratch::default);
                let began = Instant::now();
                pool.install(|| fork(&job, 0, arrays, &mut workers[..shares.len()], &mut shares))?;
                tuner.note_parallel(job.units(left), began.elapsed().as_secs_f64());
                break;
            }
            job.each = if timed { tuner.time_slice().div_ceil(job.units(1)).min(left as u64) as usize } else { left };
            let began = timed.then(Instant::now);
            job.work(0, arrays, &mut workers[0], &mut &mut rest[..job.each])?;
            if let Some(began) = began {
                tuner.note_serial(job.units(job.each), began.elapsed().as_secs_f64());
            }
            job.first += job.each;
        }

        merge_spikes(logs, &job.steps, &mut state.spikes, allocator)?;
        if let Some(recorder) = recorder {
            recorder.merge(&mut state.traces, &job.steps, logs.iter_mut().map(|log| &mut log.samples[..]));
        }
        Ok(())
    }
}

/// Some steps of the blocks from `first` on, with `each` blocks in a share.
struct Blocks<'a> {
    cycle: &'a Cycle,
    borrows: &'a [ColumnBorrow],
    runner: Runner<'a>,
    recorder: Option<&'a Recorder>,
    allocator: Allocator,
    steps: Range<u64>,
    size: usize,
    len: usize,
    first: usize,
    each: usize,
}

impl Blocks<'_> {
    /// The steps of elements in the first so many blocks.
    fn units(&self, blocks: usize) -> u64 {
        (blocks * self.len).min(self.size - self.first * self.len) as u64 * (self.steps.end - self.steps.start)
    }
}

impl Job for Blocks<'_> {
    type Own<'o> = &'o mut [Log];

    fn borrows(&self) -> &[ColumnBorrow] {
        self.borrows
    }

    fn start(&self, share: usize, _: usize) -> usize {
        (self.first + share * self.each) * self.len
    }

    fn work(
        &self,
        share: usize,
        arrays: &mut [Array<'_>],
        worker: &mut WorkerScratch,
        logs: &mut &mut [Log],
    ) -> Result<(), Error> {
        let (&Self { cycle, runner, allocator, .. }, WorkerScratch { call_scratch, fired, .. }) = (self, worker);
        fired.resize_with(fired.len().max(1), Vec::new);
        let (fired, starts) = (&mut fired[0], (self.start(share, self.size)..).step_by(self.len));
        fired.clear();
        logs.iter_mut().zip(starts).try_for_each(|(log, start)| {
            let (elements, steps) = (start..self.size.min(start + self.len), self.steps.clone());
            Block { elements, steps, cycle, runner, allocator, arrays, call_scratch, fired, log }.advance(self.recorder)
        })
    }
}

/// Moves the blocks' spikes to the group's, by a counting sort on their steps.
fn merge_spikes(logs: &mut [Log], steps: &Range<u64>, spikes: &mut Spikes, allocator: Allocator) -> Result<(), Error> {
    let total = logs.iter().map(|log| log.spikes.len()).sum();
    if total == 0 {
        return Ok(());
    }
    let places = &mut [0usize; CHUNK as usize][..(steps.end - steps.start) as usize];
    logs.iter().flat_map(|log| &log.spikes).for_each(|&(step, _)| places[step as usize] += 1);
    allocator.reserve(&mut spikes.indices, total)?;
    let mut end = spikes.indices.len();
    for (place, step) in places.iter_mut().zip(steps.clone()).filter(|(count, _)| **count > 0) {
        allocator.push(&mut spikes.runs, (step, *place as u32))?;
        end += std::mem::replace(place, end);
    }
    spikes.indices.resize(end, 0);
    for log in logs {
        for (step, element) in log.spikes.drain(..) {
            spikes.indices[places[step as usize]] = element;
            places[step as usize] += 1;
        }
    }
    Ok(())
}
