//! The step loop.

use std::ops::Range;
use std::time::Instant;

use saltate_plan::{Action, Plan};

use crate::Error;
use crate::crew::{Bench, Crew};
use crate::footprint::owner;
use crate::free::{self, CHUNK, FreeGroup};
use crate::pace::Pacer;
use crate::stages::Stages;
use crate::state::{PartState, World};

/// The traces of free groups are held twice until their blocks are woven together, but no more bytes of them than this.
const CHUNK_TRACES: f64 = (4 << 20) as f64;

/// The actions of a step, sorted by how they are run.
#[derive(Clone, Debug)]
pub(crate) struct Schedule {
    /// These run ahead of the rest.
    free: Vec<FreeGroup>,
    /// By so many steps.
    chunk: u64,
    /// The rest, in order. The spikes of a free group are given, as far as they are concerned.
    stepped: Vec<Action>,
    /// The same for several threads, once they are wanted.
    stages: Option<Stages>,
    /// Counts steps of `stepped`.
    pacer: Pacer,
    benches: Vec<Bench>,
}

impl Schedule {
    pub fn new(plan: &Plan, parts: &[PartState]) -> Self {
        let free = free::find(plan);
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
        Self { free, chunk, stepped, stages: None, pacer: Pacer::default(), benches: vec![Bench::default()] }
    }

    fn pacers(&self) -> impl Iterator<Item = &Pacer> {
        self.free.iter().map(|group| &group.pacer).chain([&self.pacer])
    }

    pub fn has_gained_from_threads(&self) -> bool {
        self.pacers().any(Pacer::has_gained)
    }

    /// Runs `steps`, and moves their start past those that are done.
    pub fn advance(&mut self, world: &mut World<'_, '_>, crew: &Crew, steps: &mut Range<u64>) -> Result<(), Error> {
        while !steps.is_empty() {
            // From inside the pool, a stint that is shared need not wait for a thread to wake.
            if steps.end - steps.start > self.chunk
                && self.pacers().any(Pacer::is_sharing)
                && let Some(pool) = crew.pool().filter(|pool| pool.current_thread_index().is_none())
            {
                return pool.install(|| self.advance(world, crew, steps));
            }
            let chunk = steps.start..steps.start + self.chunk.min(steps.end - steps.start);
            for group in &mut self.free {
                let part = &mut world.state.parts[group.part];
                part.replayed = Some((part.spikes.runs.len(), part.spikes.indices.len()));
                group.advance(chunk.clone(), world.runner, world.arrays, part, (crew, &mut self.benches))?;
            }
            if !self.stepped.is_empty() {
                self.step_through(world, crew, chunk.clone())?;
            }
            steps.start = chunk.end;
        }
        Ok(())
    }

    fn step_through(&mut self, world: &mut World<'_, '_>, crew: &Crew, mut steps: Range<u64>) -> Result<(), Error> {
        if !crew.is_possible() {
            return steps.try_for_each(|step| world.act(&self.stepped, step));
        }
        while !steps.is_empty() {
            let left = steps.end - steps.start;
            // No stint is left so short that its time would say little.
            let len = if crew.insists || left < 2 * self.pacer.stint() { left } else { self.pacer.stint() };
            let mut stint = steps.start..steps.start + len;
            steps.start = stint.end;
            let threads = if crew.insists { usize::MAX } else { self.pacer.threads_for(1) };
            if threads > 1
                && (crew.insists || self.pacer.shares(len))
                && let stages =
                    self.stages.get_or_insert_with(|| Stages::new(world.plan, &world.state.parts, &self.stepped))
                && (crew.insists || stages.are_worth_threads())
                && let Some(pool) = crew.pool()
            {
                let shares = threads.min(pool.current_num_threads());
                self.benches.resize_with(self.benches.len().max(shares), Bench::default);
                let began = Instant::now();
                pool.install(|| stages.advance(world, stint, &mut self.benches[..shares], crew.insists))?;
                self.pacer.note_shared(len, began.elapsed().as_secs_f64());
            } else {
                let began = Instant::now();
                stint.try_for_each(|step| world.act(&self.stepped, step))?;
                self.pacer.note_alone(len, began.elapsed().as_secs_f64());
            }
        }
        Ok(())
    }
}
