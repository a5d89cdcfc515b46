//! A plan that is being run.

mod access;
mod caches;
mod save;

use std::fmt;
use std::sync::Arc;

use saltate_ir::Code;
use saltate_plan::{ClockId, EntityRef, HostTaskId, PartId, Plan};

use self::caches::Caches;
use crate::analysis::Analysis;
use crate::kernels::{Runner, Variants};
use crate::memory::allocation::check_together;
use crate::memory::column::{Buffer, table};
use crate::setup::restore::Saved;
use crate::setup::set_up;
use crate::state::State;
use crate::step::serial::World;
use crate::step::timeline::Limits;
use crate::step::{MAX_CHUNK, Scheduler};
use crate::synapses::layout::Layouts;
use crate::threads::pool::Threads;
use crate::{Error, Purpose, Snapshot};

/// What a plan leaves open.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Settings {
    /// The seed of the random numbers.
    pub seed: u64,
    /// The most threads to use, or 0 for one on each core. They are used only where they pay.
    pub threads: usize,
}

/// Why [`Simulation::advance_until`] returned.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Pause {
    /// The run has reached its end.
    Done,
    /// It is a host task's turn, in the middle of a step. The next call goes on after it.
    Host(HostTaskId),
}

/// A plan with its code and its state. A clone has its own state, and shares the rest.
#[derive(Clone)]
pub struct Simulation {
    plan: Arc<Plan>,
    analysis: Arc<Analysis>,
    code: Arc<dyn Code>,
    seed: u64,
    /// The end of the last run, as it was asked for.
    time: f64,
    columns: Vec<Buffer>,
    state: State,
    caches: Caches,
    scheduler: Scheduler,
    threads: Threads,
    /// The sets of synapses that may yet be stored in another order.
    undecided: Vec<PartId>,
    /// What stopped it in the middle of a step.
    failure: Option<Error>,
}

impl Simulation {
    /// Sets a plan up and fills its caches. `code` is that of its [`kernels`](crate::kernels).
    pub fn new(plan: Arc<Plan>, code: Arc<dyn Code>, settings: Settings) -> Result<Self, Error> {
        Self::resume(plan, code, settings, &Snapshot { seed: settings.seed, ..Snapshot::default() })
    }

    /// Sets a plan up with a snapshot laid over it, to go on at its time and with its seed.
    ///
    /// The saved synapses stand for the rules that made them, and further rules add to them. Saved columns replace the
    /// first values, and the set-up's kernels run only for the elements, parts and columns that the snapshot lacks.
    /// What the plan lacks is ignored. Another size of a group, or another type, is an [`Error::Invalid`].
    pub fn resume(
        plan: Arc<Plan>,
        code: Arc<dyn Code>,
        settings: Settings,
        snapshot: &Snapshot,
    ) -> Result<Self, Error> {
        let (analysis, saved) = (Arc::new(Analysis::new(&plan)), Saved::new(&plan, snapshot)?);
        let variants = Variants::new(&plan, &analysis);
        let (columns, mut state) =
            set_up(&plan, &analysis, &variants, Runner { code: &*code, seed: snapshot.seed }, &saved)?;
        saved.restore_lists(&mut state)?;
        let mut simulation = Self {
            caches: Caches::new(&plan, variants.sums),
            scheduler: Scheduler::new(&plan, &analysis, &state),
            threads: Threads::new(settings.threads, false),
            seed: snapshot.seed,
            time: 0.0,
            undecided: Vec::new(),
            failure: None,
            plan: plan.clone(),
            analysis,
            code,
            columns,
            state,
        };
        simulation.set_time(snapshot.time)?;
        simulation.arrange_synapses()?;
        simulation.refresh()?;
        Ok(simulation)
    }

    fn layouts(&mut self) -> Layouts<'_> {
        Layouts { plan: &self.plan, analysis: &self.analysis, state: &mut self.state, columns: &mut self.columns }
    }

    fn arrange_synapses(&mut self) -> Result<(), Error> {
        let threads = self.threads.clone();
        self.scheduler.forget_divisions();
        self.undecided = self.layouts().arrange_all(&threads)?;
        Ok(())
    }

    /// Runs until a time in seconds, or until a host task is due. However a run is split, it gives the same bits.
    ///
    /// A step that has begun is finished, whatever the end. If the records of the run cannot fit in memory, nothing is
    /// done. An error in the middle of a step leaves the state at no one step, and every later call gives it again.
    pub fn advance_until(&mut self, seconds: f64) -> Result<Pause, Error> {
        self.check_failure()?;
        let limits = self.scheduler.timeline.limits(seconds);
        let was_inside_step = self.is_inside_step();
        if !was_inside_step {
            self.reserve_records(&limits)?;
        }
        let ends_before_this_step = was_inside_step && !self.scheduler.timeline.is_before(&limits);
        let pause = self.run(&limits).inspect_err(|error| self.failure = Some(error.clone()))?;
        if pause == Pause::Done {
            // The ticks that are done must follow from the time.
            self.time = if ends_before_this_step { self.next_step_time() } else { self.time.max(seconds) };
        }
        Ok(pause)
    }

    fn check_failure(&self) -> Result<(), Error> {
        self.failure.clone().map_or(Ok(()), Err)
    }

    fn run(&mut self, limits: &Limits) -> Result<Pause, Error> {
        loop {
            self.refresh()?;
            let mut max_steps = u64::MAX;
            if !self.undecided.is_empty() || self.caches.has_outdated_sums() {
                self.follow_busier_sides()?;
                max_steps = MAX_CHUNK.max(self.step() / 2);
            }
            let (runner, arrays) = (Runner { code: &*self.code, seed: self.seed }, &mut table(&mut self.columns));
            let mut world = World { plan: &self.plan, runner, arrays, state: &mut self.state };
            if let Some(pause) =
                self.scheduler.advance(&mut world, (&self.analysis, &self.threads), limits, max_steps)?
            {
                return Ok(pause);
            }
        }
    }

    fn follow_busier_sides(&mut self) -> Result<(), Error> {
        for position in (0..self.undecided.len()).rev() {
            let part = self.undecided[position];
            if self.layouts().follow_busier_side(part)? {
                self.undecided.swap_remove(position);
                self.scheduler.forget_divisions();
            }
        }
        Ok(())
    }

    fn reserve_records(&mut self, limits: &Limits) -> Result<(), Error> {
        let (plan, timeline) = (&self.plan, &self.scheduler.timeline);
        let active = self.analysis.active_monitors.iter().map(|&id| {
            let clock = plan.monitors[id].clock;
            (id, timeline.tick(clock)..limits[clock.index()])
        });
        let needs =
            active.clone().map(|(id, ticks)| (plan.monitors[id].part, self.state.monitors[id].bytes_needed(&ticks)));
        check_together(Purpose::Recording, needs)?;
        active.into_iter().try_for_each(|(id, ticks)| self.state.monitors[id].reserve(&ticks))
    }

    /// The plan that it follows.
    pub fn plan(&self) -> &Arc<Plan> {
        &self.plan
    }

    /// The end of the last run in seconds, as it was asked for. Inside a step, it is the time of that step.
    pub fn time(&self) -> f64 {
        if self.is_inside_step() { self.scheduler.timeline.step_time() } else { self.time }
    }

    /// Moves all clocks to a time in seconds. The spikes in flight keep their remaining delays.
    pub fn set_time(&mut self, seconds: f64) -> Result<(), Error> {
        if self.is_inside_step() {
            return Err(Error::InsideStep);
        }
        if !(0.0..f64::INFINITY).contains(&seconds) {
            return Err(Error::Invalid(format!("a time must be finite and not negative, but is {seconds} s")));
        }
        self.time = seconds;
        self.scheduler.timeline.set_time(seconds);
        Ok(())
    }

    /// The time of the next step that has not begun, in seconds.
    pub fn next_step_time(&self) -> f64 {
        if !self.is_inside_step() {
            return self.scheduler.timeline.step_time();
        }
        let mut timeline = self.scheduler.timeline.clone();
        timeline.end_step();
        timeline.step_time()
    }

    /// The next tick of a clock. Inside a step, it is the current one of a clock that ticks in it.
    pub fn tick(&self, clock: ClockId) -> u64 {
        self.scheduler.timeline.tick(clock)
    }

    /// The [`tick`](Self::tick) of the main clock, which between runs is the number of its steps that are done.
    pub fn step(&self) -> u64 {
        self.tick(ClockId::MAIN)
    }

    /// Whether it is paused at a host task.
    pub fn is_inside_step(&self) -> bool {
        self.scheduler.paused_before.is_some()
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
        if !self.threads.force_parallel && !self.scheduler.has_gained_from_threads() {
            return 1;
        }
        self.threads.pool().map_or(1, |pool| pool.current_num_threads())
    }

    /// Divides all the work that can be divided among `threads` threads, whether or not that pays.
    ///
    /// Small models never gain from threads, so this is how tests reach the code that divides work.
    pub fn force_parallel(&mut self, threads: usize) -> Result<(), Error> {
        self.threads = Threads::new(threads, true);
        self.arrange_synapses().inspect_err(|error| self.failure = Some(error.clone()))
    }

    /// Starts or stops timing each task. While they are timed, the tasks run one after another on one thread.
    ///
    /// Starting sets the times to zero.
    pub fn set_profiling(&mut self, is_profiling: bool) {
        self.scheduler.is_profiling = is_profiling;
        if is_profiling {
            self.scheduler.task_seconds.fill(0.0);
        }
    }

    /// The time that each task of the plan's step has taken since profiling was last started. The host's tasks have 0.
    pub fn task_seconds(&self) -> &[f64] {
        &self.scheduler.task_seconds
    }
}

impl fmt::Debug for Simulation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Simulation").field("time", &self.time()).field("seed", &self.seed).finish_non_exhaustive()
    }
}
