//! Time tiling, for groups that nothing else in the model can disturb or observe, but for their events.
//!
//! Such a group runs ahead of the rest by a chunk of steps, one block of elements at a time, while the block is in the
//! first-level cache. With two blocks and three steps, the order of the work is
//!
//! ```text
//! untiled   a0 b0  a1 b1  a2 b2
//! tiled     a0 a1 a2  b0 b1 b2
//! ```
//!
//! Blocks are independent, so threads share them. Their events and samples are merged afterwards, and the events are
//! kept in an [`EventLog`], from which the rest of the model replays them.

use std::collections::BTreeMap;
use std::ops::Range;
use std::time::Instant;

use saltate_ir::{Access, Array};
use saltate_plan::{
    Action, ClockId, EntityRef, EventId, MonitorId, Over, PartId, PartKind, Plan, Reach, Resource, SecondaryMap,
};

use crate::analysis::Analysis;
use crate::kernels::{Runner, cost};
use crate::memory::allocation::Allocator;
use crate::state::State;
use crate::step::serial::World;
use crate::step::tile::{TaskRun, Tile, TileLog, TileTask};
use crate::step::timeline::Chunk;
use crate::threads::fork::{ColumnBorrow, Job, WorkerScratch, fork};
use crate::threads::pool::Threads;
use crate::threads::tuner::ThreadTuner;
use crate::threads::windows::GRAIN;
use crate::{Error, Purpose};

/// The state of a block. It leaves room in a cache of 32 KiB for constants and the stack.
const BLOCK_BYTES: usize = 24 << 10;

/// The additions in a step of a block that make the cost of a call vanish.
const BLOCK_COST: usize = 1 << 16;

/// The shares for each thread that let all finish at nearly the same time.
const SHARES_PER_THREAD: usize = 16;

/// The elements that an event fired at each tick of a chunk.
#[derive(Clone, Debug, Default)]
pub(crate) struct EventLog {
    first_tick: u64,
    /// Where the elements of each tick begin, and then their number. It is empty if there are none.
    starts: Vec<usize>,
    elements: Vec<u32>,
}

impl EventLog {
    #[inline]
    pub fn at(&self, tick: u64) -> &[u32] {
        let position = (tick - self.first_tick) as usize;
        self.starts.get(position..position + 2).map_or(&[], |ends| &self.elements[ends[0]..ends[1]])
    }

    /// Takes over the firings of consecutive blocks, by a counting sort on their ticks.
    fn merge(
        &mut self,
        ticks: Range<u64>,
        tiles: &mut [TileLog],
        event: usize,
        allocator: Allocator,
    ) -> Result<(), Error> {
        self.first_tick = ticks.start;
        self.starts.clear();
        let firings = || tiles.iter().flat_map(|tile| &tile.fired[event]);
        let total = tiles.iter().map(|tile| tile.fired[event].len()).sum();
        if total == 0 {
            return Ok(());
        }
        // The entry after a tick's own is its cursor, which ends as the start of the next tick.
        let cursor = |tick: u64| (tick - ticks.start) as usize + 1;
        self.starts.resize(cursor(ticks.end) + 1, 0);
        firings().for_each(|&(tick, _)| self.starts[cursor(tick) + 1] += 1);
        (1..self.starts.len()).for_each(|at| self.starts[at] += self.starts[at - 1]);
        self.elements.clear();
        allocator.reserve(&mut self.elements, total)?;
        self.elements.resize(total, 0);
        for &(tick, element) in firings() {
            self.elements[self.starts[cursor(tick)]] = element;
            self.starts[cursor(tick)] += 1;
        }
        tiles.iter_mut().for_each(|tile| tile.fired[event].clear());
        Ok(())
    }
}

/// The tiled groups of a plan, and the positions of the tasks that they leave to the rest of the step.
pub(crate) fn find(plan: &Plan, analysis: &Analysis) -> (Vec<TiledGroup>, Vec<usize>) {
    let (mut tasks, mut is_coupled) = (SecondaryMap::<PartId, Vec<usize>>::new(), SecondaryMap::new());
    for (position, task) in plan.step.iter().enumerate() {
        let Some(part) = plan.subject(task.action) else { continue };
        tasks[part].push(position);
        is_coupled[part] |= analysis.step[position].writes(Resource::HostState);
        for (column, effect) in analysis.step[position].columns() {
            if effect.reach != Reach::Own && analysis.is_written(column) {
                is_coupled[part] = true;
                is_coupled[plan.column(column).part] = true;
            }
        }
    }
    let (mut groups, mut rest) = (Vec::new(), Vec::new());
    for (part, tasks) in tasks.iter().filter(|(_, tasks)| !tasks.is_empty()) {
        match TiledGroup::new(plan, analysis, part, tasks).filter(|_| !is_coupled[part]) {
            Some((group, left)) => {
                groups.push(group);
                rest.extend(left);
            }
            None => rest.extend(tasks),
        }
    }
    rest.sort_unstable();
    (groups, rest)
}

/// A tiled group, with the memory that its blocks work in.
#[derive(Clone, Debug)]
pub(crate) struct TiledGroup {
    part: PartId,
    /// Its unit is a step of one element.
    pub tuner: ThreadTuner,
    tasks: Vec<TileTask>,
    /// The clock of each of `tasks`.
    clocks: Vec<ClockId>,
    /// The events that its tasks use, and the position in the step of the task that fires each, if one does.
    events: Vec<EventId>,
    firing_tasks: Vec<Option<usize>>,
    pub state_monitors: Vec<MonitorId>,
    /// The monitors that need nothing but the log of an event.
    event_monitors: Vec<(MonitorId, EventId)>,
    borrows: Vec<ColumnBorrow>,
    block_len: usize,
    runs: Vec<TaskRun>,
    logs: Vec<TileLog>,
}

impl TiledGroup {
    /// The group with the tasks at some positions, if tiles can do them, and the tasks that it leaves to be replayed.
    fn new(plan: &Plan, analysis: &Analysis, part: PartId, positions: &[usize]) -> Option<(Self, Vec<usize>)> {
        let PartKind::Group { size: size @ 1.. } = plan.parts[part].kind else { return None };
        let mut group = Self {
            part,
            tuner: ThreadTuner::default(),
            tasks: Vec::new(),
            clocks: Vec::new(),
            events: Vec::new(),
            firing_tasks: Vec::new(),
            state_monitors: Vec::new(),
            event_monitors: Vec::new(),
            borrows: Vec::new(),
            block_len: block_len(plan, positions, size),
            runs: Vec::new(),
            logs: Vec::new(),
        };
        let (mut left, mut is_written) = (Vec::new(), BTreeMap::new());
        for &position in positions {
            group.add_task(plan, position, &mut left)?;
            for (column, effect) in analysis.step[position].columns() {
                *is_written.entry(column).or_default() |= effect.written;
            }
        }
        let borrow = |(column, is_written): (_, bool)| ColumnBorrow { column, split_by: is_written.then_some(part) };
        group.borrows = is_written.into_iter().map(borrow).collect();
        (!group.tasks.is_empty()).then_some((group, left))
    }

    fn add_task(&mut self, plan: &Plan, position: usize, left: &mut Vec<usize>) -> Option<()> {
        let clock = plan.step[position].clock;
        let task = match plan.step[position].action {
            Action::Fire { kernel, event } => {
                let event = self.event_position(event);
                self.firing_tasks[event] = Some(position);
                TileTask::Update { kernel, event: Some(event), handlers: Vec::new() }
            }
            Action::Run { kernel, over: Over::All, .. } => {
                TileTask::Update { kernel, event: None, handlers: Vec::new() }
            }
            Action::Run { kernel, over: Over::Span(span), .. } => TileTask::OnSpan(kernel, span),
            Action::Run { kernel, over: Over::Monitored(monitor), .. } => TileTask::OnMonitored(kernel, monitor),
            Action::Run { kernel, over: Over::Fired(event), .. } => {
                let event = self.event_position(event);
                if let Some(TileTask::Update { event: fired, handlers, .. }) = self.tasks.last_mut()
                    && (*fired, self.clocks.last()) == (Some(event), Some(&clock))
                {
                    handlers.push(kernel.index());
                    return Some(());
                }
                TileTask::OnFired(kernel, event)
            }
            Action::Record(monitor) => match plan.monitors[monitor].event() {
                None => {
                    self.state_monitors.push(monitor);
                    TileTask::Record(monitor, self.state_monitors.len() - 1)
                }
                Some(event) if plan.monitors[monitor].variables.is_empty() => {
                    let known = self.event_position(event);
                    match self.firing_tasks[known] {
                        Some(firing) if plan.step[firing].clock == clock => self.event_monitors.push((monitor, event)),
                        _ => left.push(position),
                    }
                    return Some(());
                }
                Some(_) => return None,
            },
            _ => return None,
        };
        self.tasks.push(task);
        self.clocks.push(clock);
        Some(())
    }

    fn event_position(&mut self, event: EventId) -> usize {
        self.events.iter().position(|&known| known == event).unwrap_or_else(|| {
            self.events.push(event);
            self.firing_tasks.push(None);
            self.events.len() - 1
        })
    }

    /// The events that it fires, each with the position in the step of its task.
    pub fn fired_events(&self) -> impl Iterator<Item = (EventId, usize)> + '_ {
        self.events.iter().zip(&self.firing_tasks).filter_map(|(&event, &task)| Some((event, task?)))
    }

    /// Runs a chunk, and leaves its events in `event_logs`. `workers` is not empty.
    pub fn advance(
        &mut self,
        chunk: &Chunk,
        world: &mut World<'_, '_>,
        event_logs: &mut SecondaryMap<EventId, EventLog>,
        threads: &Threads,
        workers: &mut Vec<WorkerScratch>,
    ) -> Result<(), Error> {
        self.list_runs(chunk, world.state);
        if self.runs.is_empty() {
            return Ok(());
        }
        self.run_blocks(chunk.steps, world, threads, workers)?;

        let allocator = Allocator(self.part, Purpose::Recording);
        for (event, firing) in self.firing_tasks.iter().enumerate() {
            if let Some(firing) = *firing {
                let ticks = chunk.ticks(world.plan.step[firing].clock);
                event_logs[self.events[event]].merge(ticks, &mut self.logs, event, allocator)?;
            }
        }
        for &(monitor, event) in &self.event_monitors {
            let (recorder, log) = (&mut world.state.monitors[monitor], &event_logs[event]);
            chunk
                .ticks(world.plan.monitors[monitor].clock)
                .try_for_each(|tick| recorder.record(tick, &[], log.at(tick)))?;
        }
        for (position, &monitor) in self.state_monitors.iter().enumerate() {
            let (recorder, mut rows) = (&mut world.state.monitors[monitor], 0);
            for tick in chunk.ticks(world.plan.monitors[monitor].clock) {
                if recorder.is_due(tick) {
                    recorder.push_time(tick)?;
                    rows += 1;
                }
            }
            recorder.merge(rows, self.logs.iter_mut().map(|log| &mut log.samples[position]))?;
        }
        Ok(())
    }

    /// Lists what each block must do in a chunk.
    fn list_runs(&mut self, chunk: &Chunk, state: &State) {
        self.runs.clear();
        if let [TileTask::Update { .. }] = self.tasks[..] {
            let ticks = chunk.ticks(self.clocks[0]);
            return self.runs.extend((!ticks.is_empty()).then_some(TaskRun { task: 0, ticks }));
        }
        let mut timeline = chunk.start.clone();
        for _ in 0..chunk.steps {
            timeline.begin_step();
            for (task, &clock) in self.clocks.iter().enumerate() {
                let Some(tick) = timeline.current_tick(clock) else { continue };
                if let TileTask::OnMonitored(_, monitor) | TileTask::Record(monitor, _) = self.tasks[task]
                    && !state.monitors[monitor].is_due(tick)
                {
                    continue;
                }
                match self.runs.last_mut() {
                    Some(last) if last.task == task && last.ticks.end == tick => last.ticks.end += 1,
                    _ => self.runs.push(TaskRun { task, ticks: tick..tick + 1 }),
                }
            }
            timeline.end_step();
        }
    }

    /// Runs the first blocks on this thread until the tuner wants threads, and then the rest on all of them.
    fn run_blocks(
        &mut self,
        steps: u64,
        world: &mut World<'_, '_>,
        threads: &Threads,
        workers: &mut Vec<WorkerScratch>,
    ) -> Result<(), Error> {
        let Self { part, tuner, tasks, events, borrows, block_len, runs, logs, state_monitors, .. } = self;
        let (runner, state, size) = (world.runner, &*world.state, world.state.sizes[*part]);
        let blocks = size.div_ceil(*block_len);
        logs.resize_with(blocks, || TileLog {
            fired: vec![Vec::new(); events.len()],
            samples: vec![Vec::new(); state_monitors.len()],
        });
        let (allocator, len) = (Allocator(*part, Purpose::Recording), *block_len);
        let mut job = Blocks { tasks, events, runs, borrows, runner, state, allocator, size, len, first: 0, each: 0 };
        let is_timed = threads.is_possible() && blocks > 1;
        while job.first < blocks {
            let (rest, left) = (&mut logs[job.first..], blocks - job.first);
            let units = job.elements(left) * steps;
            if is_timed
                && left > 1
                && (threads.force_parallel || tuner.wants_parallel(units))
                && let Some(pool) = threads.pool()
            {
                job.each = left.div_ceil(SHARES_PER_THREAD * pool.current_num_threads());
                let mut shares: Vec<&mut [TileLog]> = rest.chunks_mut(job.each).collect();
                workers.resize_with(workers.len().max(shares.len()), WorkerScratch::default);
                let began = Instant::now();
                pool.install(|| fork(&job, 0, world.arrays, &mut workers[..shares.len()], &mut shares))?;
                tuner.note_parallel(units, began.elapsed().as_secs_f64());
                break;
            }
            let time_slice = tuner.time_slice().div_ceil(job.elements(1) * steps).min(left as u64) as usize;
            job.each = if is_timed { time_slice } else { left };
            let began = is_timed.then(Instant::now);
            job.work(0, world.arrays, &mut workers[0], &mut &mut rest[..job.each])?;
            if let Some(began) = began {
                tuner.note_serial(job.elements(job.each) * steps, began.elapsed().as_secs_f64());
            }
            job.first += job.each;
        }
        Ok(())
    }
}

/// The number of elements in a block of a group that has the tasks at some positions.
fn block_len(plan: &Plan, positions: &[usize], size: usize) -> usize {
    let kernels = positions.iter().filter_map(|&position| match plan.step[position].action {
        Action::Fire { kernel, .. } | Action::Run { kernel, over: Over::All, .. } => Some(&plan.kernels[kernel]),
        _ => None,
    });
    let by_element = kernels.clone().flat_map(|kernel| &kernel.arrays).filter(|used| used.access == Access::Element);
    let columns: BTreeMap<_, _> = by_element.map(|used| (used.decl.id, used.decl.storage.bytes())).collect();
    let cached = BLOCK_BYTES / columns.values().sum::<usize>().max(1);
    // Where elements are costly, smaller blocks lose nothing and divide more evenly among threads.
    let costly = (BLOCK_COST / kernels.map(cost).sum::<usize>().max(1)).max(size / (4 * SHARES_PER_THREAD));
    let blocks = size.div_ceil((cached.min(costly) / GRAIN).max(1) * GRAIN);
    size.div_ceil(blocks).next_multiple_of(GRAIN)
}

/// The tiles of the blocks from `first` on, with `each` blocks of `len` elements in a share.
struct Blocks<'a> {
    tasks: &'a [TileTask],
    events: &'a [EventId],
    runs: &'a [TaskRun],
    borrows: &'a [ColumnBorrow],
    runner: Runner<'a>,
    state: &'a State,
    allocator: Allocator,
    size: usize,
    len: usize,
    first: usize,
    each: usize,
}

impl Blocks<'_> {
    /// The number of elements in the first so many blocks.
    fn elements(&self, blocks: usize) -> u64 {
        (blocks * self.len).min(self.size - self.first * self.len) as u64
    }
}

impl Job for Blocks<'_> {
    type Own<'o> = &'o mut [TileLog];

    fn borrows(&self) -> &[ColumnBorrow] {
        self.borrows
    }

    fn start(&self, share: usize, _: PartId) -> usize {
        (self.first + share * self.each) * self.len
    }

    fn work(
        &self,
        share: usize,
        arrays: &mut [Array<'_>],
        worker: &mut WorkerScratch,
        logs: &mut &mut [TileLog],
    ) -> Result<(), Error> {
        let (&Self { runner, state, allocator, .. }, WorkerScratch { call: scratch, fired, .. }) = (self, worker);
        for (log, block) in logs.iter_mut().zip(self.first + share * self.each..) {
            let elements = block * self.len..self.size.min((block + 1) * self.len);
            let mut tile = Tile { elements, runner, allocator, state, arrays, scratch, fired, log };
            tile.run(self.tasks, self.events, self.runs)?;
        }
        Ok(())
    }
}
