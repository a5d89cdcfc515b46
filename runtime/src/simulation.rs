//! A plan that is being run.

use std::fmt;
use std::ops::Range;
use std::sync::Arc;

use saltate_ir::{Array, ArrayId, Code, Kernel};
use saltate_plan::{PartId, PartKind, Plan, Side};

use crate::memory::allocation::{Allocator, check_together};
use crate::memory::column::{Buffer, ColumnView, table};
use crate::runner::Runner;
use crate::setup::{bundle, set_up};
use crate::step::Schedule;
use crate::step::serial::{State, World};
use crate::step::tiling::CHUNK;
use crate::synapses::ellpack::{self, Sum};
use crate::synapses::layout::{self, Movable};
use crate::threads::pool::Threads;
use crate::{Error, Purpose, Spikes, Traces};

/// What a plan leaves open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// The seed of the random numbers.
    pub seed: u64,
    /// The most threads to use, or 0 for one on each core. They are used only where they pay.
    pub threads: usize,
}

/// What a target must compile for a [`Simulation`]: the kernels of a plan, and then some that are made from them.
pub fn kernels(plan: &Plan) -> Vec<Kernel> {
    let mut kernels = plan.kernels.clone();
    layout::mark_usage(plan, &mut kernels);
    kernels.extend(ellpack::find(plan).into_iter().map(|(_, kernel)| kernel));
    kernels
}

/// A plan with its code and its state. A clone has its own state, and shares the rest.
#[derive(Clone)]
pub struct Simulation {
    plan: Arc<Plan>,
    code: Arc<dyn Code>,
    seed: u64,
    step: u64,
    columns: Vec<Buffer>,
    state: State,
    schedule: Schedule,
    threads: Threads,
    /// The synapses that may yet be stored in another order.
    movable: Vec<Movable>,
    /// The sums whose layers must be made before the next step.
    unlaid: Vec<Sum>,
    /// Whether the caches must be filled before the next step.
    stale: bool,
    /// What stopped it in the middle of a step.
    failure: Option<Error>,
}

impl Simulation {
    /// Sets a plan up and fills its caches. `code` is that of its [`kernels`].
    pub fn new(plan: Arc<Plan>, code: Arc<dyn Code>, settings: Settings) -> Result<Self, Error> {
        let seed = settings.seed;
        let (columns, state) = set_up(&plan, Runner { code: &*code, seed })?;
        let (schedule, threads) = (Schedule::new(&plan, &state.parts), Threads::new(settings.threads, false));
        let (movable, unlaid) = (layout::find(&plan), ellpack::find(&plan).into_iter().map(|(sum, _)| sum).collect());
        let mut simulation = Self {
            plan,
            code,
            seed,
            step: 0,
            columns,
            state,
            schedule,
            threads,
            movable,
            unlaid,
            stale: true,
            failure: None,
        };
        simulation.refresh()?;
        simulation.move_synapses();
        Ok(simulation)
    }

    /// Runs some steps. However a run is split into calls, it gives the same bits.
    ///
    /// If the traces of these steps cannot fit in memory, nothing is done. An error in the middle of a step leaves the
    /// state at no one step, and every later call gives that error again.
    pub fn advance(&mut self, steps: u64) -> Result<(), Error> {
        if let Some(failure) = &self.failure {
            return Err(failure.clone());
        }
        let end = self.step.saturating_add(steps).min(i64::MAX as u64);
        self.reserve_traces(&(self.step..end))?;
        self.refresh()?;
        while self.step < end {
            self.move_synapses();
            let next_look = if self.movable.is_empty() { end } else { self.step + CHUNK.max(self.step / 2) };
            self.advance_to(next_look.min(end))?;
        }
        Ok(())
    }

    fn move_synapses(&mut self) {
        let parts = &mut self.state.parts;
        self.movable.retain(|movable| {
            let Some(side) = layout::busier_side(&parts[movable.part]) else { return true };
            // Without the memory for it, the run goes on as it was.
            _ = movable.rearrange(side, &mut parts[movable.part], &mut self.columns);
            false
        });
    }

    fn advance_to(&mut self, end: u64) -> Result<(), Error> {
        let mut steps = self.step..end;
        let (runner, arrays) = (Runner { code: &*self.code, seed: self.seed }, &mut table(&mut self.columns));
        let mut world = World { plan: &self.plan, runner, arrays, state: &mut self.state };
        let outcome = self.schedule.advance(&mut world, &self.threads, &mut steps);
        self.step = steps.start;
        outcome.inspect_err(|error| self.failure = Some(error.clone()))
    }

    fn reserve_traces(&mut self, steps: &Range<u64>) -> Result<(), Error> {
        let recorders =
            self.state.parts.iter().enumerate().filter_map(|(id, part)| Some((id, part.recorder.as_ref()?)));
        let needs =
            recorders.map(|(id, recorder)| (id, recorder.rows_in(steps).saturating_mul(recorder.bytes_per_row())));
        check_together(Purpose::Recording, needs)?;
        self.state.parts.iter_mut().try_for_each(|part| match &part.recorder {
            Some(recorder) => recorder.reserve(&mut part.traces, steps),
            None => Ok(()),
        })
    }

    /// Fills the caches, if a column was written since they were last filled. [`advance`](Self::advance) does so too.
    pub fn refresh(&mut self) -> Result<(), Error> {
        if self.stale {
            let (runner, arrays) = (Runner { code: &*self.code, seed: self.seed }, &mut table(&mut self.columns));
            for &action in &self.plan.refresh {
                self.state.act(&self.plan, runner, arrays, action, self.step)?;
            }
            self.stale = false;
            for sum in self.unlaid.drain(..) {
                // Without the memory for layers, the plan's own kernel runs.
                let layers = sum.lay(&self.columns).unwrap_or_default();
                self.state.parts[sum.part].layers.extend(layers.map(Arc::new));
            }
        }
        Ok(())
    }

    /// The plan that it follows.
    pub fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// The number of steps that are done, which is the number of the next.
    pub fn step(&self) -> u64 {
        self.step
    }

    /// The seed of the random numbers.
    pub fn seed(&self) -> u64 {
        self.seed
    }

    /// Draws the random numbers of later steps from another seed.
    pub fn set_seed(&mut self, seed: u64) {
        self.seed = seed;
    }

    /// The number of threads that the steps so far have gained from.
    pub fn threads_used(&self) -> usize {
        let shared = self.threads.force_parallel || self.schedule.has_gained_from_threads();
        shared.then(|| self.threads.pool()).flatten().map_or(1, |pool| pool.current_num_threads())
    }

    /// Shares all the work that can be shared among `threads` threads, whether or not that pays.
    ///
    /// Small models never gain from threads, so this is how tests reach the code that divides work.
    pub fn insist_on_threads(&mut self, threads: usize) {
        self.threads = Threads::new(threads, true);
    }

    /// The number of elements of a part.
    pub fn size(&self, part: PartId) -> usize {
        self.state.parts[part].size
    }

    /// The values of a column. One that is unused, or only for setting up, is empty.
    pub fn column(&self, column: ArrayId) -> ColumnView<'_> {
        let moved = self.state.parts[self.plan.columns[column.index()].part].moved.as_ref();
        let places = moved.filter(|moved| moved.columns.contains(&column)).map(|moved| &moved.places[..]);
        ColumnView { stored: self.columns[column.index()].read(), places }
    }

    /// Lets `write` change a column. The targets of synapses are lent for reading only.
    ///
    /// New delays hold for later spikes: those on their way arrive when they would have. If a new delay is refused,
    /// the column keeps its old values.
    pub fn write_column(&mut self, column: ArrayId, write: impl FnOnce(Array<'_>)) -> Result<(), Error> {
        let part = self.plan.columns[column.index()].part;
        let is_delay = matches!(&self.plan.parts[part].kind, PartKind::Synapses(it) if it.delay == Some(column));
        let allocator = Allocator(part, Purpose::Synapses);
        let old = is_delay.then(|| self.columns[column.index()].copied(column.index(), allocator)).transpose()?;
        self.stale = true;
        for state in &mut self.state.parts {
            let outdated = state.layers.extract_if(.., |layers| layers.sum.depends_on(&self.plan, column));
            self.unlaid.extend(outdated.map(|layers| layers.sum.clone()));
        }
        let view = self.column(column);
        if let Some(places) = view.places {
            let mut in_order =
                Buffer::new(view.stored.storage(), column.index(), places.len(), view.iter(), allocator)?;
            write(in_order.write());
            let (places, mut stored) = (self.state.parts[part].moved.iter(), self.columns[column.index()].write());
            let values = ColumnView { stored: in_order.read(), places: None };
            for (&place, value) in places.flat_map(|moved| moved.places.iter()).zip(values.iter()) {
                stored.set(place.into(), value);
            }
            return Ok(());
        }
        write(self.columns[column.index()].write());
        old.map_or(Ok(()), |old| self.take_up_delays(part).inspect_err(|_| self.columns[column.index()] = old))
    }

    fn take_up_delays(&mut self, part: PartId) -> Result<(), Error> {
        let state = &mut self.state.parts[part];
        if let Some(connectivity) = &state.connectivity {
            let bundles = bundle(&self.plan, part, connectivity, &self.columns)?;
            if let Some((_, pathway)) = &mut state.pathways[Side::Pre as usize] {
                *pathway = pathway.with_bundles(bundles, self.step)?;
            }
        }
        Ok(())
    }

    /// The source of each synapse of a part; nothing for a group.
    pub fn sources(&self, part: PartId) -> impl ExactSizeIterator<Item = u32> + Clone + '_ {
        let mut sources = self.state.parts[part].connectivity.as_ref().map(|connectivity| connectivity.sources());
        let len = sources.as_ref().map_or(0, ExactSizeIterator::len);
        (0..len).map(move |_| sources.as_mut().and_then(Iterator::next).unwrap_or_default())
    }

    /// The target of each synapse of a part; nothing for a group.
    pub fn targets(&self, part: PartId) -> impl ExactSizeIterator<Item = u32> + Clone + '_ {
        self.state.parts[part]
            .connectivity
            .as_ref()
            .map_or(&[][..], |connectivity| &connectivity.targets[..])
            .iter()
            .copied()
    }

    /// The spikes of a group since they were last taken.
    pub fn spikes(&self, part: PartId) -> &Spikes {
        &self.state.parts[part].spikes
    }

    /// Hands over [`spikes`](Self::spikes).
    pub fn take_spikes(&mut self, part: PartId) -> Spikes {
        std::mem::take(&mut self.state.parts[part].spikes)
    }

    /// The traces of a part since they were last taken.
    pub fn traces(&self, part: PartId) -> &Traces {
        &self.state.parts[part].traces
    }

    /// Hands over [`traces`](Self::traces).
    pub fn take_traces(&mut self, part: PartId) -> Traces {
        let part = &mut self.state.parts[part];
        std::mem::replace(&mut part.traces, part.recorder.as_ref().map(|recorder| recorder.blank()).unwrap_or_default())
    }

    /// The memory that a part's traces grow by in a step, on average.
    pub fn trace_bytes_per_step(&self, part: PartId) -> f64 {
        self.state.parts[part].recorder.as_ref().map_or(0.0, |recorder| recorder.bytes_per_step())
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation").field("step", &self.step).field("seed", &self.seed).finish_non_exhaustive()
    }
}
