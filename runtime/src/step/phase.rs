//! A step on several threads.
//!
//! Each thread owns the same fraction of every part: it integrates those cells, delivers the spikes that reach them
//! and resets them, so their state stays in its cache. Threads meet only where one needs what another made. In a plain
//! network that is once in a step, to exchange the spikes.

use std::ops::Range;

use saltate_ir::{Array, ArrayId, Elements, Fault};
use saltate_plan::{Action, Over, PartId, Plan};

use crate::Error;
use crate::monitor::within;
use crate::runner::Runner;
use crate::step::access::{Division, Footprint, cost};
use crate::step::serial::{PartState, World, clear};
use crate::threads::pool::{ColumnBorrow, GRAIN, Job, WorkerScratch, fork};

/// The additions that are worth a meeting of threads.
const MIN_COST: usize = 1 << 15;

/// How many times dearer an operation is through an index than in a vector.
const INDEXED: usize = 8;

/// The actions of a step, cut where threads must meet.
#[derive(Clone, Debug)]
pub(crate) struct Stages {
    stages: Vec<Stage>,
    /// The columns of the last stage and the first, if threads can go from one step into the next without meeting.
    seam: Option<Vec<ColumnBorrow>>,
}

#[derive(Clone, Debug)]
enum Stage {
    Alone(Action),
    Shared(Shared),
}

/// Actions that each thread does for its own windows, one after another.
#[derive(Clone, Debug, Default)]
struct Shared {
    tasks: Vec<Task>,
    footprint: Footprint,
    borrows: Vec<ColumnBorrow>,
}

#[derive(Clone, Copy, Debug)]
struct Task {
    action: Action,
    division: Division,
    /// The additions for each element.
    cost: usize,
}

impl Shared {
    /// Whether an action needs spikes that are known only when the threads have met.
    fn must_end_before(&self, action: Action, parts: &[PartState]) -> bool {
        let heard = match action {
            Action::Run { part, over: Over::Spiked, .. } => Some(part),
            Action::Deliver { part, side, .. } => parts[part].pathways[side as usize].as_ref().map(|it| it.0),
            _ => None,
        };
        let fires = |task: &Task| matches!(task.action, Action::Fire { part, .. } | Action::FireGiven(part) if Some(part) == heard);
        heard.is_some() && self.tasks.iter().any(fires)
    }
}

impl Stages {
    pub fn new(plan: &Plan, parts: &[PartState], actions: &[Action]) -> Self {
        let mut stages = Vec::new();
        for &action in actions {
            let Some((footprint, division)) = Footprint::divided(plan, parts, action) else {
                stages.push(Stage::Alone(action));
                continue;
            };
            let cost = action.kernel().map_or(1, |kernel| cost(&plan.kernels[kernel]));
            let task =
                Task { action, division, cost: if division == Division::Elements { cost } else { cost * INDEXED } };
            match stages.last_mut() {
                Some(Stage::Shared(last))
                    if last.footprint.suits(&footprint) && !last.must_end_before(action, parts) =>
                {
                    last.footprint.add(&footprint);
                    last.tasks.push(task);
                }
                _ => stages.push(Stage::Shared(Shared { tasks: vec![task], footprint, borrows: Vec::new() })),
            }
        }
        let size = |column: ArrayId| parts[plan.columns[column.index()].part].size;
        for stage in &mut stages {
            if let Stage::Shared(shared) = stage {
                shared.borrows = shared.footprint.borrows(size);
            }
        }
        let seam = match &stages[..] {
            [Stage::Shared(first), .., Stage::Shared(last)] if last.footprint.suits(&first.footprint) => {
                let mut both = last.footprint.clone();
                both.add(&first.footprint);
                Some(both.borrows(size))
            }
            _ => None,
        };
        Self { stages, seam }
    }

    /// Whether threads have anything to share.
    pub fn are_worth_threads(&self) -> bool {
        self.stages.iter().any(|stage| matches!(stage, Stage::Shared(shared) if !shared.borrows.is_empty()))
    }

    /// Runs some steps in a share for each of `workers`, from inside a pool.
    pub fn advance(
        &self,
        world: &mut World<'_, '_>,
        steps: Range<u64>,
        workers: &mut [WorkerScratch],
        insist: bool,
    ) -> Result<(), Error> {
        let least_cost = if insist { 0 } else { MIN_COST };
        for step in steps.clone() {
            let joined = self.seam.is_some() && step > steps.start;
            for (number, stage) in self.stages.iter().enumerate().skip(usize::from(joined)) {
                match (stage, &self.stages[0], &self.seam) {
                    (Stage::Alone(action), ..) => world.act(&[*action], step)?,
                    (Stage::Shared(last), Stage::Shared(first), Some(borrows))
                        if number + 1 == self.stages.len() && step + 1 < steps.end =>
                    {
                        share(world, &[(&last.tasks, step), (&first.tasks, step + 1)], borrows, workers, least_cost)?;
                    }
                    (Stage::Shared(only), ..) => {
                        share(world, &[(&only.tasks, step)], &only.borrows, workers, least_cost)?
                    }
                }
            }
        }
        Ok(())
    }
}

/// Lists of tasks, each with its step.
type Agenda<'a> = [(&'a [Task], u64)];

fn tasks<'a>(agenda: &'a Agenda<'_>) -> impl Iterator<Item = (&'a Task, u64)> {
    agenda.iter().flat_map(|&(tasks, step)| tasks.iter().map(move |task| (task, step)))
}

/// Does all that lies between two meetings of the threads.
fn share(
    world: &mut World<'_, '_>,
    agenda: &Agenda<'_>,
    borrows: &[ColumnBorrow],
    workers: &mut [WorkerScratch],
    least_cost: usize,
) -> Result<(), Error> {
    let state = &mut *world.state;
    let mut cost = 0usize;
    for (task, step) in tasks(agenda) {
        let elements = match task.action {
            Action::Fire { part, .. } | Action::Run { part, over: Over::All, .. } => state.parts[part].size,
            Action::Deliver { part, side, .. } => {
                state.send(part, side, step)?;
                state.parts[part].pathways[side as usize].as_ref().map_or(0, |(_, pathway)| pathway.len())
            }
            _ => 0,
        };
        cost = cost.saturating_add(elements.saturating_mul(task.cost));
    }

    let shares = if cost >= least_cost { workers.len() } else { 1 };
    let job = Windows { agenda, borrows, runner: world.runner, parts: &state.parts, shares };
    fork(&job, 0, world.arrays, &mut workers[..shares], &mut vec![(); shares])?;

    let mut lists = 0..;
    for (task, step) in tasks(agenda) {
        match task.action {
            Action::Fire { part, .. } => {
                let (PartState { fired, spikes, .. }, list) = (&mut state.parts[part], lists.next().unwrap_or(0));
                fired.clear();
                workers[..shares].iter().for_each(|worker| fired.extend_from_slice(&worker.fired[list]));
                spikes.push(step, fired, part)?;
            }
            Action::FireGiven(part) => state.fire_given(world.plan, part, step)?,
            _ => {}
        }
    }
    Ok(())
}

/// An agenda in equal shares.
struct Windows<'a> {
    agenda: &'a Agenda<'a>,
    borrows: &'a [ColumnBorrow],
    runner: Runner<'a>,
    parts: &'a [PartState],
    shares: usize,
}

impl Windows<'_> {
    fn window(&self, share: usize, len: usize) -> Range<usize> {
        self.start(share, len)..self.start(share + 1, len)
    }

    /// Runs a kernel on those of some synapses that end in a share's window. A range must lie in one source's row.
    fn reach(
        &self,
        targets: &[u32],
        window: &Range<usize>,
        synapses: Elements<'_>,
        mine: &mut Vec<u32>,
        run: impl FnOnce(Elements<'_>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        match synapses {
            _ if self.shares == 1 => run(synapses),
            Elements::Range(range) => {
                let row = &targets[range.clone()];
                let position = |bound: usize| range.start + row.partition_point(|&target| (target as usize) < bound);
                run(Elements::Range(position(window.start)..position(window.end)))
            }
            Elements::List(list) => {
                // Half of them are another thread's, at random, so a branch would be mispredicted.
                mine.resize(list.len(), 0);
                let mut len = 0;
                for &synapse in list {
                    mine[len] = synapse;
                    len += usize::from((targets[synapse as usize] as usize).wrapping_sub(window.start) < window.len());
                }
                run(Elements::List(&mine[..len]))
            }
        }
    }

    /// Does a share of a task of synapses that is divided by their targets.
    fn by_targets(
        &self,
        action: Action,
        window: Range<usize>,
        mine: &mut Vec<u32>,
        mut run: impl FnMut(Elements<'_>) -> Result<(), Fault>,
    ) -> Result<(), Fault> {
        let (Action::Deliver { part, .. } | Action::Run { part, .. }) = action else { return Ok(()) };
        let PartState { connectivity: Some(connectivity), pathways, moved, .. } = &self.parts[part] else {
            return Ok(());
        };
        let targets = moved.as_ref().map_or(&connectivity.targets, |moved| &moved.targets);
        let mut reach = |synapses: Elements<'_>| self.reach(targets, &window, synapses, mine, &mut run);
        match action {
            Action::Deliver { side, .. } => {
                pathways[side as usize].iter().try_for_each(|(_, it)| it.for_each(&mut reach))
            }
            _ => (0..connectivity.by_source.len())
                .try_for_each(|row| reach(Elements::Range(connectivity.by_source.row(row)))),
        }
    }
}

impl Job for Windows<'_> {
    type Own<'a> = ();

    fn borrows(&self) -> &[ColumnBorrow] {
        self.borrows
    }

    fn start(&self, share: usize, len: usize) -> usize {
        let start = (len as u64 * share as u64 / self.shares as u64) as usize;
        if share == self.shares { len } else { ((start + GRAIN / 2) / GRAIN * GRAIN).min(len) }
    }

    fn work(
        &self,
        share: usize,
        arrays: &mut [Array<'_>],
        worker: &mut WorkerScratch,
        (): &mut (),
    ) -> Result<(), Error> {
        let WorkerScratch { call_scratch, fired, synapses, .. } = worker;
        let window = |part: PartId| self.window(share, self.parts[part].size);
        let mut lists = 0;
        for (task, step) in tasks(self.agenda) {
            let mut run =
                |kernel, elements: Elements<'_>| self.runner.run(kernel, arrays, elements, step, call_scratch);
            match (task.action, task.division) {
                (Action::Run { kernel, part, .. }, Division::Targets(group))
                    if let Some(layers) = self.parts[part].layers_for(kernel) =>
                {
                    layers.add(window(group), self.runner, arrays, step, call_scratch)?;
                }
                (Action::Run { kernel, .. } | Action::Deliver { kernel, .. }, Division::Targets(group)) => {
                    self.by_targets(task.action, window(group), synapses, |synapses| run(kernel, synapses))?;
                }
                (Action::Run { kernel, part, over: Over::Spiked }, _) => {
                    run(kernel, Elements::List(within(&self.parts[part].fired, &window(part))))?;
                }
                (Action::Run { kernel, part, .. }, _) => run(kernel, Elements::Range(window(part)))?,
                (Action::Fire { kernel, part }, _) => {
                    lists += 1;
                    fired.resize_with(fired.len().max(lists), Vec::new);
                    let fired = &mut fired[lists - 1];
                    fired.clear();
                    self.runner.select(kernel, arrays, Elements::Range(window(part)), step, call_scratch, fired)?;
                }
                (Action::Clear(column), _) => clear(&mut arrays[column.index()]),
                _ => {}
            }
        }
        Ok(())
    }
}
