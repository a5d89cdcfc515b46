//! The step loop.

pub(crate) mod access;
mod phase;
pub(crate) mod serial;
mod tile;
pub(crate) mod tiling;

use std::ops::Range;
use std::time::Instant;

use saltate_plan::{Action, Plan};

use crate::Error;
use crate::step::access::owner;
use crate::step::phase::Stages;
use crate::step::serial::{PartState, World};
use crate::step::tiling::{CHUNK, TiledGroup};
use crate::threads::pool::{Threads, WorkerScratch};
use crate::threads::tuner::ThreadTuner;

/// The traces of free groups are held twice until their blocks are woven together, but no more bytes of them than this.
const CHUNK_TRACES: f64 = (4 << 20) as f64;

/// The actions of a step, sorted by how they are run.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    /// These run ahead of the rest.
    free: Vec<TiledGroup>,
    /// By so many steps.
    chunk: u64,
    /// The rest, in order. The spikes of a free group are given, as far as they are concerned.
    stepped: Vec<Action>,
    /// The same for several threads, once they are wanted.
    stages: Option<Stages>,
    /// Counts steps of `stepped`.
    tuner: ThreadTuner,
    workers: Vec<WorkerScratch>,
}

impl Schedule {
    pub fn new(plan: &Plan, parts: &[PartState]) -> Self {
        let free = tiling::find(plan);
        let (mut is_free, mut is_heard) = (vec![false; parts.len()], vec![false; parts.len()]);
        free.iter().for_each(|group| is_free[group.part] = true);
        parts.iter().flat_map(|part| &part.pathways).flatten().for_each(|(group, _)| is_heard[*group] = true);
        let stepped = plan.step.iter().filter_map(|&action| match action {
            _ if !is_free[owner(plan, action)] => Some(action),
            Action::Fire { part, .. } if is_heard[part] => Some(Action::FireGiven(part)),
            _ => None,
        });
        let stepped = stepped.collect();
        let recorders = free.iter().filter_map(|group| parts[group.part].recorder.as_ref());
        let traces = recorders.fold(1.0, |sum, recorder| sum + recorder.bytes_per_step());
        let chunk = ((CHUNK_TRACES / traces) as u64).clamp(1, CHUNK);
        Self {
            free,
            chunk,
            stepped,
            stages: None,
            tuner: ThreadTuner::default(),
            workers: vec![WorkerScratch::default()],
        }
    }

    fn tuners(&self) -> impl Iterator<Item = &ThreadTuner> {
        self.free.iter().map(|group| &group.tuner).chain([&self.tuner])
    }

    pub fn has_gained_from_threads(&self) -> bool {
        self.tuners().any(ThreadTuner::has_gained)
    }

    /// Runs `steps`, and moves their start past those that are done.
    pub fn advance(
        &mut self,
        world: &mut World<'_, '_>,
        threads: &Threads,
        steps: &mut Range<u64>,
    ) -> Result<(), Error> {
        while !steps.is_empty() {
            // From inside the pool, a time_slice that is shared need not wait for a thread to wake.
            if steps.end - steps.start > self.chunk
                && self.tuners().any(ThreadTuner::is_parallel)
                && let Some(pool) = threads.pool().filter(|pool| pool.current_thread_index().is_none())
            {
                return pool.install(|| self.advance(world, threads, steps));
            }
            let chunk = steps.start..steps.start + self.chunk.min(steps.end - steps.start);
            for group in &mut self.free {
                let part = &mut world.state.parts[group.part];
                part.replayed = Some((part.spikes.runs.len(), part.spikes.indices.len()));
                group.advance(chunk.clone(), world.runner, world.arrays, part, (threads, &mut self.workers))?;
            }
            if !self.stepped.is_empty() {
                self.step_through(world, threads, chunk.clone())?;
            }
            steps.start = chunk.end;
        }
        Ok(())
    }

    fn step_through(
        &mut self,
        world: &mut World<'_, '_>,
        threads: &Threads,
        mut steps: Range<u64>,
    ) -> Result<(), Error> {
        if !threads.is_possible() {
            return steps.try_for_each(|step| world.act(&self.stepped, step));
        }
        while !steps.is_empty() {
            let left = steps.end - steps.start;
            // No time_slice is left so short that its time would say little.
            let len = if threads.force_parallel || left < 2 * self.tuner.time_slice() {
                left
            } else {
                self.tuner.time_slice()
            };
            let mut time_slice = steps.start..steps.start + len;
            steps.start = time_slice.end;
            let useful = if threads.force_parallel { usize::MAX } else { self.tuner.threads_for(1) };
            if useful > 1
                && (threads.force_parallel || self.tuner.wants_parallel(len))
                && let stages =
                    self.stages.get_or_insert_with(|| Stages::new(world.plan, &world.state.parts, &self.stepped))
                && (threads.force_parallel || stages.are_worth_threads())
                && let Some(pool) = threads.pool()
            {
                let shares = useful.min(pool.current_num_threads());
                self.workers.resize_with(self.workers.len().max(shares), WorkerScratch::default);
                let began = Instant::now();
                pool.install(|| {
                    stages.advance(world, time_slice, &mut self.workers[..shares], threads.force_parallel)
                })?;
                self.tuner.note_parallel(len, began.elapsed().as_secs_f64());
            } else {
                let began = Instant::now();
                time_slice.try_for_each(|step| world.act(&self.stepped, step))?;
                self.tuner.note_serial(len, began.elapsed().as_secs_f64());
            }
        }
        Ok(())
    }
}
