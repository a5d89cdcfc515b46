//! Steps on several threads, in phases between barriers.
//!
//! Each thread owns the same fraction of every part: it integrates those cells, delivers the spikes that reach them and
//! resets them, so their state stays in its cache. Tasks are added to a *phase* in their order, from one step into the
//! next, until one needs what another thread makes in that phase. Then the phase runs, and ends in a barrier (`|`).
//!
//! ```text
//! no delay         update0 | deliver0 reset0 update1 | deliver1 reset1 update2 | ...
//! delay of 2       update0 deliver0 reset0 update1 deliver1 reset1 update2 | deliver2 ...
//! ```
//!
//! So where the shortest delay is k ticks, there is one barrier in k + 1 steps. After it, the threads' lists of spikes
//! are joined and sent on their way, and their samples are merged.

use std::ops::Range;

use saltate_ir::{Array, Elements};
use saltate_plan::{Action, EventId, MonitorId, Over, PartId, PathwayId, Plan, SecondaryMap, Side};

use crate::Error;
use crate::kernels::Runner;
use crate::memory::column::clear;
use crate::monitor::{Samples, within};
use crate::state::{State, indexed_by};
use crate::step::division::{Division, Split};
use crate::step::serial::{Queues, World, overlap, span_or_all};
use crate::synapses::delivery::Delivery;
use crate::threads::fork::{ColumnBorrow, Job, WorkerScratch, fork};

/// The additions that are worth a barrier. A phase with fewer runs on one thread.
const MIN_COST: usize = 1 << 15;

/// What a thread keeps from one phase to the next. It has cache lines to itself.
#[derive(Clone, Debug, Default)]
#[repr(align(128))]
pub(crate) struct ThreadState {
    pub queues: Queues,
    samples: SecondaryMap<MonitorId, Samples>,
}

/// Where the list of an event is during a phase.
#[derive(Clone, Debug)]
enum Fired {
    /// It is known before the phase runs, and is this stretch of [`Phase::known`].
    Known(Range<usize>),
    /// The phase makes it, and each thread has its own part at this position of [`WorkerScratch::fired`].
    Local(usize),
}

/// A task at one of its ticks.
#[derive(Clone, Debug)]
struct Item {
    action: Action,
    split: Split,
    tick: u64,
    /// For a delivery, the pathway's own tick.
    pathway_tick: u64,
    /// The list of the event that it reads or makes, if there is one.
    fired: Fired,
}

/// How a phase uses a column.
#[derive(Clone, Copy, Debug, Default)]
struct ColumnMark {
    is_used: bool,
    is_written: bool,
    is_non_local: bool,
}

/// The work between two barriers.
#[derive(Clone, Debug, Default)]
pub(crate) struct Phase {
    items: Vec<Item>,
    /// For each task of the step, whether it is among the items, and those that are.
    has_task: Vec<bool>,
    tasks: Vec<usize>,
    marks: Vec<ColumnMark>,
    borrows: Vec<ColumnBorrow>,
    known: Vec<u32>,
    local_lists: usize,
    /// The newest list of each event that the phase uses, and those events.
    lists: SecondaryMap<EventId, Option<Fired>>,
    events: Vec<EventId>,
    /// For each pathway, the first of its ticks at which a spike of this phase could arrive.
    horizons: SecondaryMap<PathwayId, Option<u64>>,
    /// For each state monitor, the rows that the threads sample.
    rows: SecondaryMap<MonitorId, usize>,
    cost: usize,
}

impl Phase {
    pub fn new(plan: &Plan) -> Self {
        let marks = vec![ColumnMark::default(); plan.columns.len()];
        Self { has_task: vec![false; plan.step.len()], marks, ..Self::default() }
    }

    /// Whether the task at a position of the step can come next without a barrier.
    #[inline]
    pub fn admits(&self, plan: &Plan, state: &State, task: usize, division: &Division) -> bool {
        if let Action::Deliver { pathway: id, .. } = plan.step[task].action {
            let pathway = &state.pathways[id];
            let is_fired_here = matches!(self.lists[plan.pathways[id].event], Some(Fired::Local(_)));
            // A thread has the spikes of its own targets at once.
            let needs_others = is_fired_here && !(pathway.is_immediate() && pathway.side == Side::Post);
            if (needs_others && pathway.delay_range().0 == 0) || self.horizons[id].is_some_and(|it| it <= pathway.tick)
            {
                return false;
            }
        }
        self.has_task[task]
            || division.uses.iter().all(|used| {
                let mark = self.marks[used.column.index()];
                !(mark.is_written || used.is_written) || (used.is_local && !mark.is_non_local)
            })
    }

    /// Replaces the list of an event by one that is known beforehand.
    pub fn push_known(&mut self, event: EventId, fired: impl Iterator<Item = u32>) {
        let start = self.known.len();
        self.known.extend(fired);
        self.set_list(event, Fired::Known(start..self.known.len()));
    }

    fn set_list(&mut self, event: EventId, list: Fired) {
        if self.lists[event].replace(list).is_none() {
            self.events.push(event);
        }
    }

    fn list(&mut self, event: EventId, state: &State) -> Fired {
        if self.lists[event].is_none() {
            self.push_known(event, state.fired[event].iter().copied());
        }
        self.lists[event].clone().unwrap_or(Fired::Known(0..0))
    }

    /// Appends a task that it [`admits`](Self::admits).
    pub fn push(
        &mut self,
        world: &mut World<'_, '_>,
        task: usize,
        division: &Division,
        tick: u64,
    ) -> Result<(), Error> {
        let (plan, state) = (world.plan, &mut *world.state);
        let action = plan.step[task].action;
        let mut item = Item { action, split: division.split, tick, pathway_tick: 0, fired: Fired::Known(0..0) };
        self.cost = self.cost.saturating_add(division.work(plan, state, action));
        match action {
            Action::Run { over: Over::Fired(event), .. } => item.fired = self.list(event, state),
            Action::Fire { event, .. } => {
                item.fired = Fired::Local(self.local_lists);
                self.local_lists += 1;
                self.set_list(event, item.fired.clone());
            }
            Action::Record(monitor) => match plan.monitors[monitor].event() {
                Some(event) => item.fired = self.list(event, state),
                None => {
                    state.monitors[monitor].push_time(tick)?;
                    self.rows[monitor] += 1;
                }
            },
            Action::Deliver { pathway: id, .. } => {
                item.fired = self.list(plan.pathways[id].event, state);
                let pathway = &mut state.pathways[id];
                item.pathway_tick = pathway.tick;
                match &item.fired {
                    Fired::Known(list) => {
                        pathway.send(pathway.tick, &self.known[list.clone()], &state.connectivity[pathway.synapses])?;
                    }
                    Fired::Local(_) if pathway.is_immediate() => {}
                    Fired::Local(_) => {
                        self.horizons[id].get_or_insert(pathway.tick.saturating_add(pathway.delay_range().0));
                    }
                }
                pathway.tick += 1;
            }
            _ => {}
        }
        self.items.push(item);
        if !std::mem::replace(&mut self.has_task[task], true) {
            self.tasks.push(task);
            self.mark(division);
        }
        Ok(())
    }

    fn mark(&mut self, division: &Division) {
        for used in &division.uses {
            let mark = &mut self.marks[used.column.index()];
            if !std::mem::replace(&mut mark.is_used, true) {
                self.borrows.push(ColumnBorrow { column: used.column, split_by: None });
            }
            mark.is_written |= used.is_written;
            mark.is_non_local |= !used.is_local;
        }
    }

    /// Runs it in a share for each of `threads`, from inside a pool, and leaves it empty.
    pub fn run(
        &mut self,
        world: &mut World<'_, '_>,
        workers: &mut [WorkerScratch],
        threads: &mut [ThreadState],
        force_parallel: bool,
    ) -> Result<(), Error> {
        if !self.items.is_empty() {
            self.borrows.sort_unstable_by_key(|borrow| borrow.column);
            for borrow in &mut self.borrows {
                let mark = std::mem::take(&mut self.marks[borrow.column.index()]);
                borrow.split_by = indexed_by(world.plan, borrow.column).filter(|_| mark.is_written);
            }
            let (plan, runner, state, shares) = (world.plan, world.runner, &*world.state, threads.len());
            let is_worth_threads = force_parallel || self.cost >= MIN_COST;
            fork(
                &Shares { phase: self, plan, runner, state, shares, is_worth_threads },
                0,
                world.arrays,
                workers,
                threads,
            )?;
        }
        self.commit(world, workers, threads)?;
        self.tasks.drain(..).for_each(|task| self.has_task[task] = false);
        self.items.clear();
        self.borrows.clear();
        self.known.clear();
        (self.local_lists, self.cost) = (0, 0);
        Ok(())
    }

    /// Joins what the threads have made, and hands it to the events, the pathways and the monitors.
    fn commit(
        &mut self,
        world: &mut World<'_, '_>,
        workers: &[WorkerScratch],
        threads: &mut [ThreadState],
    ) -> Result<(), Error> {
        let (plan, state) = (world.plan, &mut *world.state);
        for item in &self.items {
            // The items are in order, so an event's list in the state is that of its newest `Fire` so far.
            let fired = |event: EventId| match &item.fired {
                Fired::Known(list) => &self.known[list.clone()],
                Fired::Local(_) => &state.fired[event][..],
            };
            match (item.action, &item.fired) {
                (Action::Fire { event, .. }, &Fired::Local(list)) => {
                    state.fired[event].clear();
                    workers.iter().for_each(|worker| state.fired[event].extend_from_slice(&worker.fired[list]));
                }
                (Action::Deliver { pathway: id, .. }, Fired::Local(_)) => {
                    let pathway = &mut state.pathways[id];
                    pathway.send(
                        item.pathway_tick,
                        fired(plan.pathways[id].event),
                        &state.connectivity[pathway.synapses],
                    )?;
                }
                (Action::Record(monitor), _) if let Some(event) = plan.monitors[monitor].event() => {
                    state.monitors[monitor].record(item.tick, &[], fired(event))?;
                }
                _ => {}
            }
        }
        for &task in &self.tasks {
            match plan.step[task].action {
                Action::Deliver { pathway, .. } => {
                    self.horizons[pathway] = None;
                    state.pathways[pathway].forget_delivered();
                }
                Action::Record(monitor) => {
                    let samples = threads.iter_mut().map(|thread| &mut thread.samples[monitor]);
                    state.monitors[monitor].merge(std::mem::take(&mut self.rows[monitor]), samples)?;
                }
                _ => {}
            }
        }
        for event in self.events.drain(..) {
            if let Some(Fired::Known(list)) = self.lists[event].take() {
                state.fired[event].clear();
                state.fired[event].extend_from_slice(&self.known[list]);
            }
        }
        Ok(())
    }
}

/// A phase in equal shares.
struct Shares<'a> {
    phase: &'a Phase,
    plan: &'a Plan,
    runner: Runner<'a>,
    state: &'a State,
    shares: usize,
    is_worth_threads: bool,
}

impl Shares<'_> {
    fn window(&self, share: usize, part: PartId) -> Range<usize> {
        self.start(share, part)..self.start(share + 1, part)
    }

    fn run_item(
        &self,
        item: &Item,
        share: usize,
        arrays: &mut [Array<'_>],
        worker: &mut WorkerScratch,
        thread: &mut ThreadState,
    ) -> Result<(), Error> {
        let (&Self { plan, runner, state, .. }, &Item { action, tick, .. }) = (self, item);
        let WorkerScratch { call: scratch, fired: lists, .. } = worker;
        let fired = match &item.fired {
            Fired::Known(list) => &self.phase.known[list.clone()],
            Fired::Local(list) => &lists[*list][..],
        };
        match action {
            Action::Run { kernel, part, .. } if item.split == Split::Targets => {
                let Some(synapses) = plan.synapses(part) else { return Ok(()) };
                let (targets, connectivity) = (self.window(share, synapses.target), &state.connectivity[part]);
                if let Some(sum) = &state.sums[kernel] {
                    return Ok(sum.add(targets, runner, arrays, tick, scratch)?);
                }
                for mut row in connectivity.source_rows() {
                    connectivity.cut_to_window(std::slice::from_mut(&mut row), &targets);
                    runner.run(kernel, arrays, Elements::Range(row), tick, scratch)?;
                }
            }
            Action::Run { kernel, part, over } => {
                let window = self.window(share, part);
                let elements = match over {
                    Over::Once | Over::All => Elements::Range(window),
                    Over::Span(span) => Elements::Range(overlap(span.range(), &window)),
                    Over::Fired(_) => Elements::List(within(fired, &window)),
                    Over::Monitored(monitor) => state.monitors[monitor].elements_in(window),
                };
                runner.run(kernel, arrays, elements, tick, scratch)?;
            }
            Action::Fire { kernel, event } => {
                let Fired::Local(list) = item.fired else { return Ok(()) };
                let window = Elements::Range(self.window(share, plan.events[event].part));
                lists[list].clear();
                runner.select(kernel, arrays, window, tick, scratch, &mut lists[list])?;
            }
            Action::Deliver { pathway: id, .. } => {
                let (pathway, share) = (&state.pathways[id], (share, self.shares));
                let (connectivity, step) = (&state.connectivity[pathway.synapses], tick);
                let delivery = Delivery {
                    pathway,
                    connectivity,
                    runner,
                    tick: item.pathway_tick,
                    step,
                    fired,
                    explicit: &[],
                    share,
                };
                delivery.run(arrays, &mut thread.queues[id], scratch)?;
            }
            Action::Clear { column, span } => clear(&mut arrays[column.index()], span_or_all(span)),
            Action::Record(monitor) if plan.monitors[monitor].event().is_none() => {
                let window = self.window(share, plan.monitors[monitor].part);
                state.monitors[monitor].sample(&mut thread.samples[monitor], arrays, window);
            }
            Action::Record(_) | Action::Create(_) | Action::FireGiven(_) | Action::Host(_) => {}
        }
        Ok(())
    }
}

impl Job for Shares<'_> {
    type Own<'a> = ThreadState;

    fn borrows(&self) -> &[ColumnBorrow] {
        &self.phase.borrows
    }

    fn start(&self, share: usize, part: PartId) -> usize {
        let partitioned = self.state.connectivity[part].partition_start(share, self.shares);
        partitioned.unwrap_or_else(|| self.state.windows[part].start(share, self.shares))
    }

    fn is_worth_threads(&self) -> bool {
        self.is_worth_threads
    }

    fn work(
        &self,
        share: usize,
        arrays: &mut [Array<'_>],
        worker: &mut WorkerScratch,
        thread: &mut ThreadState,
    ) -> Result<(), Error> {
        worker.fired.resize_with(worker.fired.len().max(self.phase.local_lists), Vec::new);
        self.phase.items.iter().try_for_each(|item| self.run_item(item, share, arrays, worker, thread))
    }
}
