//! Groups that nothing else in the model can disturb or observe, but for their spikes.
//!
//! Such a group is advanced many steps for one block of elements at a time, while the block is in the first-level
//! cache. Blocks are independent, so threads share them. Their spikes and traces are put in order afterwards.

use std::ops::Range;
use std::time::Instant;

use saltate_ir::{Access, Array, Elements};
use saltate_plan::{Action, Given, Over, PartId, PartKind, Plan};

use crate::crew::{Bench, Crew, GRAIN, Job, Loan, fork};
use crate::footprint::{Footprint, cost, owner};
use crate::memory::Claim;
use crate::pace::Pacer;
use crate::record::Recorder;
use crate::runner::Runner;
use crate::state::PartState;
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
pub(crate) fn find(plan: &Plan, parts: &[PartState]) -> Vec<FreeGroup> {
    let mut own = vec![(Vec::new(), Footprint::default()); parts.len()];
    for &action in &plan.step {
        let (actions, footprint) = &mut own[owner(plan, action)];
        actions.push(action);
        footprint.add(&Footprint::by_element(plan, action));
    }
    let touches = || own.iter().enumerate().flat_map(|(part, own)| own.1.0.iter().map(move |touch| (part, touch)));
    let mut written = vec![false; plan.columns.len()];
    touches().for_each(|(_, (column, touch))| written[column.index()] |= touch.written);
    let mut bound = vec![false; parts.len()];
    for (part, (column, _)) in touches().filter(|(_, (column, touch))| touch.strays && written[column.index()]) {
        bound[part] = true;
        bound[plan.columns[column.index()].part] = true;
    }
    let suits_blocks = |action: &Action| match *action {
        Action::Run { over: Over::Once, .. } => false,
        Action::Run { kernel, .. } | Action::Fire { kernel, .. } => !plan.kernels[kernel].has_state(),
        other => matches!(other, Action::Record(_)),
    };
    (own.into_iter().enumerate())
        .filter(|(part, _)| matches!(plan.parts[*part].kind, PartKind::Group(_)) && !bound[*part])
        .filter(|(part, (actions, _))| parts[*part].size > 0 && !actions.is_empty() && actions.iter().all(suits_blocks))
        .map(|(part, (actions, footprint))| FreeGroup {
            part,
            block_len: block_len(plan, &actions, parts[part].size),
            actions,
            loans: footprint.loans(plan, parts),
            logs: Vec::new(),
            pacer: Pacer::default(),
        })
        .collect()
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
pub(crate) struct FreeGroup {
    pub part: PartId,
    /// Counts steps of elements.
    pub pacer: Pacer,
    actions: Vec<Action>,
    loans: Vec<Loan>,
    block_len: usize,
    logs: Vec<Log>,
}

/// What a block has left in the steps in hand.
#[derive(Clone, Debug, Default)]
struct Log {
    /// Each spike's step, counted from the first in hand, and its element.
    spikes: Vec<(u32, u32)>,
    /// For each trace, rows of the block's recorded elements.
    samples: Vec<Given>,
}

impl FreeGroup {
    /// Runs some steps. `benches` is not empty.
    pub fn advance(
        &mut self,
        steps: Range<u64>,
        runner: Runner<'_>,
        arrays: &mut [Array<'_>],
        state: &mut PartState,
        (crew, benches): (&Crew, &mut Vec<Bench>),
    ) -> Result<(), Error> {
        let Self { part, pacer, actions, loans, block_len, logs } = self;
        let (size, recorder, claim) = (state.size, state.recorder.as_deref(), Claim(*part, Purpose::Recording));
        let blocks = size.div_ceil(*block_len);
        logs.resize_with(blocks, || Log {
            samples: recorder.map_or(Vec::new(), |it| it.blank().values),
            ..Log::default()
        });

        let mut job =
            Blocks { actions, loans, runner, recorder, claim, steps, size, len: *block_len, first: 0, each: 0 };
        let timed = crew.is_possible() && blocks > 1;
        while job.first < blocks {
            let (rest, left) = (&mut logs[job.first..], blocks - job.first);
            let wanted = timed && left > 1 && (crew.insists || pacer.shares(job.units(left)));
            if let Some(pool) = wanted.then(|| crew.pool()).flatten() {
                job.each = left.div_ceil(SHARES_PER_THREAD * pool.current_num_threads());
                let mut shares: Vec<&mut [Log]> = rest.chunks_mut(job.each).collect();
                benches.resize_with(benches.len().max(shares.len()), Bench::default);
                let began = Instant::now();
                pool.install(|| fork(&job, 0, arrays, &mut benches[..shares.len()], &mut shares))?;
                pacer.note_shared(job.units(left), began.elapsed().as_secs_f64());
                break;
            }
            job.each = if timed { pacer.stint().div_ceil(job.units(1)).min(left as u64) as usize } else { left };
            let began = timed.then(Instant::now);
            job.work(0, arrays, &mut benches[0], &mut &mut rest[..job.each])?;
            if let Some(began) = began {
                pacer.note_alone(job.units(job.each), began.elapsed().as_secs_f64());
            }
            job.first += job.each;
        }

        merge_spikes(logs, &job.steps, &mut state.spikes, claim)?;
        if let Some(recorder) = recorder {
            recorder.weave(&mut state.traces, &job.steps, logs.iter_mut().map(|log| &mut log.samples[..]));
        }
        Ok(())
    }
}

/// Some steps of the blocks from `first` on, with `each` blocks in a share.
struct Blocks<'a> {
    actions: &'a [Action],
    loans: &'a [Loan],
    runner: Runner<'a>,
    recorder: Option<&'a Recorder>,
    claim: Claim,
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

    fn advance(
        &self,
        block: Range<usize>,
        arrays: &mut [Array<'_>],
        bench: &mut Bench,
        log: &mut Log,
    ) -> Result<(), Error> {
        let (runner, desk, fired) = (self.runner, &mut bench.desk, &mut bench.fired[0]);
        let recorded = self.recorder.map(|recorder| (recorder, recorder.elements_in(block.clone())));
        let recorded = recorded.filter(|(_, elements)| !elements.is_empty());
        let due = |step| recorded.as_ref().filter(|(recorder, _)| recorder.is_due(step));
        // Most steps have no spike, and then end early.
        let for_spikes = |action: &&Action| matches!(action, Action::Run { over: Over::Spiked, .. });
        let quiet = self.actions.len() - self.actions.iter().rev().take_while(for_spikes).count();
        let (always, after_spikes) = self.actions.split_at(quiet);
        fired.clear();
        for step in self.steps.clone() {
            for action in always {
                match *action {
                    Action::Fire { kernel, .. } => {
                        runner.select(kernel, arrays, Elements::Range(block.clone()), step, desk, fired)?;
                    }
                    Action::Run { kernel, over, .. } => {
                        let elements = match over {
                            Over::Spiked => Some(Elements::List(fired)),
                            Over::Recorded => due(step).map(|(_, elements)| elements.clone()),
                            Over::Once | Over::All => Some(Elements::Range(block.clone())),
                        };
                        elements.map_or(Ok(()), |elements| runner.run(kernel, arrays, elements, step, desk))?;
                    }
                    _ => due(step)
                        .iter()
                        .for_each(|(recorder, elements)| recorder.sample(&mut log.samples, arrays, elements)),
                }
            }
            if !fired.is_empty() {
                for kernel in after_spikes.iter().filter_map(|action| action.kernel()) {
                    runner.run(kernel, arrays, Elements::List(fired), step, desk)?;
                }
                self.claim.reserve(&mut log.spikes, fired.len())?;
                log.spikes.extend(fired.iter().map(|&element| ((step - self.steps.start) as u32, element)));
                fired.clear();
            }
        }
        Ok(())
    }
}

impl Job for Blocks<'_> {
    type Own<'o> = &'o mut [Log];

    fn loans(&self) -> &[Loan] {
        self.loans
    }

    fn start(&self, share: usize, _: usize) -> usize {
        (self.first + share * self.each) * self.len
    }

    fn work(
        &self,
        share: usize,
        arrays: &mut [Array<'_>],
        bench: &mut Bench,
        logs: &mut &mut [Log],
    ) -> Result<(), Error> {
        bench.fired.resize_with(bench.fired.len().max(1), Vec::new);
        let starts = (self.start(share, self.size)..).step_by(self.len);
        (logs.iter_mut().zip(starts))
            .try_for_each(|(log, start)| self.advance(start..self.size.min(start + self.len), arrays, bench, log))
    }
}

/// Moves the blocks' spikes to the group's, by a counting sort on their steps.
fn merge_spikes(logs: &mut [Log], steps: &Range<u64>, spikes: &mut Spikes, claim: Claim) -> Result<(), Error> {
    let total = logs.iter().map(|log| log.spikes.len()).sum();
    if total == 0 {
        return Ok(());
    }
    let places = &mut [0usize; CHUNK as usize][..(steps.end - steps.start) as usize];
    logs.iter().flat_map(|log| &log.spikes).for_each(|&(step, _)| places[step as usize] += 1);
    claim.reserve(&mut spikes.indices, total)?;
    let mut end = spikes.indices.len();
    for (place, step) in places.iter_mut().zip(steps.clone()).filter(|(count, _)| **count > 0) {
        claim.push(&mut spikes.runs, (step, *place as u32))?;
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
