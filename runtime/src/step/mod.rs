//! The step loop.
//!
//! A run is cut into chunks of steps. In each, the groups that allow [time tiling](tiling) go first. The other tasks
//! follow step by step, either [serially](serial) or in parallel [phases](phase), as a tuner decides. A step in which
//! the host is called belongs to no chunk: all its tasks run serially, so that it can pause anywhere.

mod division;
mod phase;
pub(crate) mod serial;
mod tile;
mod tiling;
pub(crate) mod timeline;

use std::time::Instant;

use saltate_plan::{Action, ClockId, EventId, Over, Plan, Resource, SecondaryMap, Side};

use self::division::Division;
use self::phase::{Phase, ThreadState};
use self::serial::{World, given_spikes};
use self::tiling::{EventLog, TiledGroup};
use self::timeline::{Chunk, Limits, Timeline};
use crate::analysis::Analysis;
use crate::state::State;
use crate::threads::fork::WorkerScratch;
use crate::threads::pool::Threads;
use crate::threads::spinning::with_helpers;
use crate::threads::tuner::ThreadTuner;
use crate::{Error, Pause};

/// The most steps in a chunk.
pub(crate) const MAX_CHUNK: u64 = 256;

/// The samples of tiled groups are held twice until they are merged, but no more bytes of them than this.
const CHUNK_SAMPLES: f64 = (4 << 20) as f64;

/// A task that runs step by step.
#[derive(Clone, Copy, Debug)]
struct SteppedTask {
    /// Its position in the plan's step.
    position: usize,
    clock: ClockId,
    action: Action,
    /// Whether it stands for a tiled group's firing, and only takes the list from that event's log.
    is_replay: bool,
}

/// The tasks of a step, sorted by how they run, and where the run stands.
#[derive(Clone, Debug)]
pub(crate) struct Scheduler {
    pub timeline: Timeline,
    /// While the run is paused at a host task, the position of the task after that.
    pub paused_before: Option<usize>,
    /// While profiling, the time that each task has taken.
    pub task_seconds: Vec<f64>,
    pub is_profiling: bool,
    host_clocks: Vec<ClockId>,
    max_chunk: u64,
    tiled: Vec<TiledGroup>,
    event_logs: SecondaryMap<EventId, EventLog>,
    stepped: Vec<SteppedTask>,
    /// How threads would share each of `stepped`. It is worked out when threads are first wanted.
    divisions: Option<Vec<Option<Division>>>,
    phase: Phase,
    /// Its unit is a step of `stepped`.
    tuner: ThreadTuner,
    /// Neither is empty. The first of each is also that of serial steps.
    workers: Vec<WorkerScratch>,
    thread_states: Vec<ThreadState>,
}

impl Scheduler {
    pub fn new(plan: &Plan, analysis: &Analysis, state: &State) -> Self {
        let (tiled, rest) = tiling::find(plan, analysis);
        let mut is_read = SecondaryMap::new();
        for (resource, _) in rest.iter().flat_map(|&position| analysis.step[position].iter()) {
            if let Resource::Event(event) = resource {
                is_read[event] = true;
            }
        }
        let task = |position: usize, is_replay| SteppedTask {
            position,
            clock: plan.step[position].clock,
            action: plan.step[position].action,
            is_replay,
        };
        let replays = tiled.iter().flat_map(TiledGroup::fired_events).filter(|&(event, _)| is_read[event]);
        let mut stepped: Vec<_> = replays.map(|(_, position)| task(position, true)).collect();
        stepped.extend(rest.into_iter().map(|position| task(position, false)));
        stepped.sort_unstable_by_key(|task| task.position);

        let hosts = plan.step.iter().filter(|task| matches!(task.action, Action::Host(_)));
        let monitors = tiled.iter().flat_map(|group| &group.state_monitors);
        let sample_bytes = monitors.fold(1.0, |sum, &monitor| sum + state.monitors[monitor].bytes_per_tick());
        Self {
            timeline: Timeline::new(plan),
            paused_before: None,
            task_seconds: vec![0.0; plan.step.len()],
            is_profiling: false,
            host_clocks: hosts.map(|task| task.clock).collect(),
            max_chunk: ((CHUNK_SAMPLES / sample_bytes) as u64).clamp(1, MAX_CHUNK),
            tiled,
            event_logs: SecondaryMap::new(),
            stepped,
            divisions: None,
            phase: Phase::new(plan),
            tuner: ThreadTuner::default(),
            workers: vec![WorkerScratch::default()],
            thread_states: vec![ThreadState::default()],
        }
    }

    fn tuners(&self) -> impl Iterator<Item = &ThreadTuner> {
        self.tiled.iter().map(|group| &group.tuner).chain([&self.tuner])
    }

    pub fn has_gained_from_threads(&self) -> bool {
        self.tuners().any(ThreadTuner::has_gained)
    }

    /// Must be called when the layout of synapses has changed.
    pub fn forget_divisions(&mut self) {
        self.divisions = None;
    }

    /// Runs up to `limits` or to a host task. Gives `None` if it has taken `max_steps` before either.
    pub fn advance(
        &mut self,
        world: &mut World<'_, '_>,
        (analysis, threads): (&Analysis, &Threads),
        limits: &Limits,
        mut max_steps: u64,
    ) -> Result<Option<Pause>, Error> {
        loop {
            if let Some(position) = self.paused_before.take()
                && let Some(pause) = self.finish_step(world, position)?
            {
                return Ok(Some(pause));
            }
            if !self.timeline.is_before(limits) {
                return Ok(Some(Pause::Done));
            }
            if max_steps == 0 {
                return Ok(None);
            }
            let longest = if self.is_profiling { 0 } else { self.max_chunk.min(max_steps) };
            let chunk = self.timeline.look_ahead(limits, longest, &self.host_clocks);
            if chunk.steps == 0 {
                self.timeline.begin_step();
                self.paused_before = Some(0);
                max_steps -= 1;
                continue;
            }
            // From inside the pool, a parallel time slice need not wait for a thread to wake.
            if chunk.steps == self.max_chunk
                && self.tuners().any(ThreadTuner::is_parallel)
                && let Some(pool) = threads.pool().filter(|pool| pool.current_thread_index().is_none())
            {
                return pool.install(|| self.advance(world, (analysis, threads), limits, max_steps));
            }
            max_steps -= chunk.steps;
            self.run_chunk(world, (analysis, threads), chunk)?;
        }
    }

    /// Runs the tasks of the step in hand from a position on, and ends the step unless one of them is the host's.
    fn finish_step(&mut self, world: &mut World<'_, '_>, first: usize) -> Result<Option<Pause>, Error> {
        for (position, task) in world.plan.step.iter().enumerate().skip(first) {
            let Some(tick) = self.timeline.current_tick(task.clock) else { continue };
            if let Action::Host(host_task) = task.action {
                self.paused_before = Some(position + 1);
                return Ok(Some(Pause::Host(host_task)));
            }
            let began = self.is_profiling.then(Instant::now);
            world.act(task.action, tick, &mut self.workers[0].call, &mut self.thread_states[0].queues)?;
            if let Some(began) = began {
                self.task_seconds[position] += began.elapsed().as_secs_f64();
            }
        }
        self.timeline.end_step();
        Ok(None)
    }

    fn run_chunk(
        &mut self,
        world: &mut World<'_, '_>,
        (analysis, threads): (&Analysis, &Threads),
        chunk: Chunk,
    ) -> Result<(), Error> {
        for group in &mut self.tiled {
            group.advance(&chunk, world, &mut self.event_logs, threads, &mut self.workers)?;
        }
        if !self.stepped.is_empty() {
            self.run_stepped(world, (analysis, threads), chunk.steps)?;
        }
        for (event, position) in self.tiled.iter().flat_map(TiledGroup::fired_events) {
            if let Some(last_tick) = chunk.ticks(world.plan.step[position].clock).next_back() {
                self.event_logs[event].at(last_tick).clone_into(&mut world.state.fired[event]);
            }
        }
        self.timeline = chunk.end;
        Ok(())
    }

    /// Runs some steps of the stepped tasks, in time slices that are each serial or parallel.
    fn run_stepped(
        &mut self,
        world: &mut World<'_, '_>,
        (analysis, threads): (&Analysis, &Threads),
        mut left: u64,
    ) -> Result<(), Error> {
        if !threads.is_possible() {
            return self.run_serially(world, left);
        }
        while left > 0 {
            // No time slice is left so short that its time would say little.
            let time_slice = self.tuner.time_slice();
            let steps = if threads.force_parallel || left < 2 * time_slice { left } else { time_slice };
            left -= steps;
            if (threads.force_parallel || self.tuner.wants_parallel(steps))
                && let wanted @ 2.. = self.useful_threads(world, analysis, threads.force_parallel)
                && let Some(pool) = threads.pool()
                && let shares @ 2.. = shares_for(world.state, wanted, pool.current_num_threads())
            {
                let began = Instant::now();
                let run = || self.run_in_phases(world, steps, shares, threads.force_parallel);
                pool.install(|| with_helpers(shares - 1, run))?;
                self.tuner.note_parallel(steps, began.elapsed().as_secs_f64());
            } else {
                let began = Instant::now();
                self.run_serially(world, steps)?;
                self.tuner.note_serial(steps, began.elapsed().as_secs_f64());
            }
        }
        Ok(())
    }

    /// The most threads that the work between two barriers can keep busy. It is 1 if each would repeat most of it.
    fn useful_threads(&mut self, world: &World<'_, '_>, analysis: &Analysis, force_parallel: bool) -> usize {
        let divide =
            |task: &SteppedTask| Division::of(world.plan, world.state, task.action, &analysis.step[task.position]);
        let divisions = self.divisions.get_or_insert_with(|| self.stepped.iter().map(divide).collect());
        if force_parallel {
            return usize::MAX;
        }
        let (mut divided, mut repeated) = (0.0, 0.0);
        for (task, division) in self.stepped.iter().zip(divisions).filter(|(task, _)| !task.is_replay) {
            let Some(division) = division.as_ref().filter(|division| !division.uses.is_empty()) else { continue };
            let work = division.work(world.plan, world.state, task.action) as f64;
            match task.action {
                Action::Deliver { pathway, .. } if world.state.pathways[pathway].deals_whole_rows() => repeated += work,
                _ => divided += work,
            }
        }
        if divided < repeated {
            return 1;
        }
        let presynaptic = world.state.pathways.values().filter(|it| it.side == Side::Pre && it.index.is_some());
        let min_delay = presynaptic.map(|pathway| pathway.delay_range().0).min().unwrap_or(0);
        self.tuner.threads_for(1 + min_delay.min(MAX_CHUNK))
    }

    fn run_serially(&mut self, world: &mut World<'_, '_>, steps: u64) -> Result<(), Error> {
        let (scratch, queues) = (&mut self.workers[0].call, &mut self.thread_states[0].queues);
        for _ in 0..steps {
            self.timeline.begin_step();
            for task in &self.stepped {
                let Some(tick) = self.timeline.current_tick(task.clock) else { continue };
                match task.action {
                    Action::Fire { event, .. } if task.is_replay => {
                        self.event_logs[event].at(tick).clone_into(&mut world.state.fired[event]);
                    }
                    action => world.act(action, tick, scratch, queues)?,
                }
            }
            self.timeline.end_step();
        }
        Ok(())
    }

    fn run_in_phases(
        &mut self,
        world: &mut World<'_, '_>,
        steps: u64,
        shares: usize,
        force_parallel: bool,
    ) -> Result<(), Error> {
        self.workers.resize_with(self.workers.len().max(shares), WorkerScratch::default);
        self.thread_states.resize_with(self.thread_states.len().max(shares), ThreadState::default);
        let (workers, states) = (&mut self.workers[..shares], &mut self.thread_states[..shares]);
        let (plan, phase) = (world.plan, &mut self.phase);
        for _ in 0..steps {
            self.timeline.begin_step();
            for (task, division) in self.stepped.iter().zip(self.divisions.iter().flatten()) {
                let Some(tick) = self.timeline.current_tick(task.clock) else { continue };
                match (task.action, division) {
                    (Action::Fire { event, .. }, _) if task.is_replay => {
                        phase.push_known(event, self.event_logs[event].at(tick).iter().copied());
                    }
                    (Action::FireGiven(event), _) => phase.push_known(event, given_spikes(plan, event, tick)),
                    (Action::Record(monitor) | Action::Run { over: Over::Monitored(monitor), .. }, _)
                        if !world.state.monitors[monitor].is_due(tick) => {}
                    (action, Some(division)) if !needs_one_thread(world.state, action) => {
                        if !phase.admits(plan, world.state, task.position, division) {
                            phase.run(world, workers, states, force_parallel)?;
                        }
                        phase.push(world, task.position, division, tick)?;
                    }
                    (action, _) => {
                        phase.run(world, workers, states, force_parallel)?;
                        world.act(action, tick, &mut workers[0].call, &mut states[0].queues)?;
                    }
                }
            }
            self.timeline.end_step();
        }
        phase.run(world, workers, states, force_parallel)
    }
}

fn needs_one_thread(state: &State, action: Action) -> bool {
    matches!(action, Action::Deliver { pathway, .. } if state.pathways[pathway].needs_one_thread())
}

/// The number of shares for at most `wanted` of the pool's threads. Each share must own whole blocks of synapses.
fn shares_for(state: &State, wanted: usize, pool: usize) -> usize {
    // A new number refills the ring buffers, so it should not follow every change of `wanted`.
    let most = if wanted >= pool { pool } else { 1 << wanted.ilog2() };
    (2..=most).rev().find(|&shares| state.blocks == 1 || state.blocks.is_multiple_of(shares)).unwrap_or(1)
}
