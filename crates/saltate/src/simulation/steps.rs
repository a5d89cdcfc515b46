//! Taking steps, and the time that they span.

use std::ops::ControlFlow;
use std::time::{Duration, Instant};

use saltate_check::describe;
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_model::steps_in;
use saltate_plan::{Action, ClockId};
use saltate_units::{Dimension, Quantity};

use super::{Simulation, seconds};
use crate::{Error, Result};

/// A piece of a run grows until it takes this long. That is how often a callback is heard.
const LONGEST_PIECE: Duration = Duration::from_millis(100);

/// A large group gains from staying in the cache for many steps, so not even the first piece is a single one.
const FIRST_PIECE: u64 = 32;

/// How far a run has come.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct Progress {
    /// The steps of this run that are done.
    pub done: u64,
    /// All the steps of this run.
    pub total: u64,
}

/// Why [`Simulation::run_until`] returned.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Pause {
    /// It reached its end.
    Finished,
    /// Its callback stopped it, between two steps.
    Stopped,
    /// It is in the middle of a step, at the host task of this name.
    HostTask(String),
}

/// How a run in pieces went.
struct Outcome {
    pause: Pause,
    progress: Progress,
    /// The time that the steps alone took.
    spent: Duration,
}

impl Simulation {
    /// Goes on for a time.
    ///
    /// The durations of all runs add up, and their total is rounded up to whole steps. So sixty runs of a sixtieth of
    /// a second end at the same step as one run of a second.
    pub fn run(&mut self, duration: Quantity) -> Result<()> {
        self.run_whole(self.end_after(duration)?)
    }

    /// The same, calling `watch` about ten times a second and at the end. If that breaks, the run stops at a step.
    pub fn run_with(
        &mut self,
        duration: Quantity,
        mut watch: impl FnMut(Progress) -> ControlFlow<()>,
    ) -> Result<Progress> {
        self.expect_no_host_task()?;
        Ok(self.run_in_pieces(self.end_after(duration)?, u64::MAX, |_, progress| Ok(watch(progress)))?.progress)
    }

    /// Goes on for a number of steps of the model's `dt`.
    pub fn advance(&mut self, steps: u64) -> Result<()> {
        self.run_whole(self.seconds(self.steps().saturating_add(steps)))
    }

    /// Goes on for a time, and calls `task` at each of the model's host tasks, with its name.
    ///
    /// `task` may read and write the simulation. If it breaks, the run ends after that step. If it fails, the
    /// simulation stays in the middle of the step, and the next run finishes that step first.
    ///
    /// ```
    /// use std::ops::ControlFlow;
    /// use saltate::units::ms;
    /// use saltate::{Group, HostTask, Model, Target};
    ///
    /// let model = Model::new()
    ///     .group(Group::new("tank", 1).equations("dlevel/dt = 1/ms : 1"))
    ///     .host_task(HostTask::new("gauge").dt(1.0 * ms));
    /// let mut simulation = model.compile(Target::default())?.start()?;
    /// simulation.run_with_tasks(100.0 * ms, |_, simulation| {
    ///     let is_full = simulation.get("tank", "level")?.si()[0] > 2.5;
    ///     Ok(if is_full { ControlFlow::Break(()) } else { ControlFlow::Continue(()) })
    /// })?;
    /// assert_eq!(simulation.steps(), 31);
    /// # Ok::<(), saltate::Error>(())
    /// ```
    pub fn run_with_tasks(
        &mut self,
        duration: Quantity,
        mut task: impl FnMut(&str, &mut Self) -> Result<ControlFlow<()>>,
    ) -> Result<()> {
        let mut end = self.end_after(duration)?;
        while let Pause::HostTask(name) = self.run_piece(end)? {
            if task(&name, self)?.is_break() {
                end = 0.0;
            }
        }
        Ok(())
    }

    /// Goes on until a time, or until a host task comes. After that, call it again to go on.
    ///
    /// A step that has begun is finished whatever `end` is. `watch` is called as by [`run_with`](Self::run_with).
    pub fn run_until(&mut self, end: Quantity, mut watch: impl FnMut(Progress) -> ControlFlow<()>) -> Result<Pause> {
        let end = self.checked_time(end)?;
        Ok(self.run_in_pieces(end, u64::MAX, |_, progress| Ok(watch(progress)))?.pause)
    }

    /// Takes a number of steps, at most `longest_piece` at a time. Gives how far it came, and the time that the steps
    /// alone took.
    pub(crate) fn advance_in_pieces(
        &mut self,
        steps: u64,
        longest_piece: u64,
        between: impl FnMut(&mut Self, Progress) -> Result<ControlFlow<()>>,
    ) -> Result<(Progress, Duration)> {
        self.expect_no_host_task()?;
        let outcome = self.run_in_pieces(self.seconds(self.steps().saturating_add(steps)), longest_piece, between)?;
        Ok((outcome.progress, outcome.spent))
    }

    fn run_whole(&mut self, end: f64) -> Result<()> {
        self.expect_no_host_task()?;
        self.run_piece(end).map(drop)
    }

    fn run_piece(&mut self, end: f64) -> Result<Pause> {
        match self.running.advance_until(end).map_err(|failure| self.explain(failure))? {
            saltate_runtime::Pause::Done => Ok(Pause::Finished),
            saltate_runtime::Pause::Host(task) => Ok(Pause::HostTask(self.compiled.plan.host_tasks[task].name.clone())),
        }
    }

    fn run_in_pieces(
        &mut self,
        end: f64,
        longest_piece: u64,
        mut between: impl FnMut(&mut Self, Progress) -> Result<ControlFlow<()>>,
    ) -> Result<Outcome> {
        let (plan, first) = (&self.compiled.plan, self.steps());
        let total = plan.clocks[ClockId::MAIN].first_tick_from(end, plan.time_tolerance()).saturating_sub(first);
        let mut outcome =
            Outcome { pause: Pause::Finished, progress: Progress { done: 0, total }, spent: Duration::ZERO };
        let mut length = FIRST_PIECE;
        loop {
            let steps = length.min(longest_piece).min(total - outcome.progress.done);
            let is_last = outcome.progress.done + steps == total;
            let started = Instant::now();
            outcome.pause = self.run_piece(if is_last { end } else { self.seconds(self.steps() + steps) })?;
            let taken = started.elapsed();
            outcome.spent += taken;
            outcome.progress.done = (self.steps() - first).min(total);
            if outcome.pause != Pause::Finished {
                return Ok(outcome);
            }
            let should_stop = between(self, outcome.progress)?.is_break();
            if is_last {
                return Ok(outcome);
            }
            if should_stop {
                return Ok(Outcome { pause: Pause::Stopped, ..outcome });
            }
            length = ((steps as f64 * LONGEST_PIECE.div_duration_f64(taken).min(2.0)) as u64).max(1);
        }
    }

    /// The names of the host tasks that are active, in the order of a step.
    pub fn host_tasks(&self) -> impl Iterator<Item = &str> + Clone {
        let plan = &self.compiled.plan;
        plan.step.iter().filter_map(|task| match task.action {
            Action::Host(task) => Some(plan.host_tasks[task].name.as_str()),
            _ => None,
        })
    }

    fn expect_no_host_task(&self) -> Result<(), Diagnostic> {
        let Some(name) = self.host_tasks().next() else { return Ok(()) };
        let message = format!("nothing is there to do the host task `{}`", name.escape_debug());
        Err(Diagnostic::error(Kind::Model, message)
            .with_help("run the model with `Simulation::run_with_tasks` in Rust, or with `tasks=` in Python"))
    }

    /// The time at which a run of this duration would end: the total of all durations, before it is rounded up.
    pub fn time_after(&self, duration: Quantity) -> Result<Quantity> {
        self.end_after(duration).map(seconds)
    }

    fn end_after(&self, duration: Quantity) -> Result<f64> {
        let end = self.checked_time(seconds(self.running.time() + self.checked_time(duration)?))?;
        // Rounding errors would pile up over millions of short runs, so a total that is a whole step becomes exact.
        let whole = self.seconds((end / self.compiled.plan.dt()).round() as u64);
        Ok(if (end - whole).abs() <= self.compiled.plan.time_tolerance() { whole } else { end })
    }

    fn checked_time(&self, time: Quantity) -> Result<f64> {
        if time.dimension() != Dimension::SECOND && time.si() != 0.0 {
            let found = describe(time.dimension());
            return Err(Error::new(Kind::Unit, format!("a duration must be in second, but this is {found}")));
        }
        steps_in(time.si(), self.compiled.plan.dt())?;
        Ok(time.si())
    }

    /// The number of steps of the model's `dt` that are done.
    pub fn steps(&self) -> u64 {
        self.running.step()
    }

    /// The time that those steps span. In a host task, it is the time of the step in hand.
    pub fn time(&self) -> Quantity {
        seconds(if self.running.is_inside_step() { self.running.time() } else { self.seconds(self.steps()) })
    }

    /// The time of the next tick of any of the model's clocks.
    pub fn next_step_time(&self) -> Quantity {
        seconds(self.running.next_step_time())
    }

    /// Moves all clocks to a time, forwards or back, without taking steps. Spikes in flight keep what is left of their
    /// delays.
    ///
    /// Random numbers follow from the seed and the step, so after going back they repeat unless the seed is changed.
    pub fn set_time(&mut self, time: Quantity) -> Result<()> {
        let time = self.checked_time(time)?;
        self.expect_between_steps("set the time")?;
        self.running.set_time(time).map_err(|failure| self.explain(failure))
    }

    pub(crate) fn expect_between_steps(&self, what: &str) -> Result<(), Diagnostic> {
        if !self.running.is_inside_step() {
            return Ok(());
        }
        let error = Diagnostic::error(Kind::Model, format!("cannot {what} in the middle of a step"));
        Err(error.with_help("stop the run from the host task, and do it after the run has returned"))
    }

    /// The length of a step.
    pub fn dt(&self) -> Quantity {
        seconds(self.compiled.plan.dt())
    }

    pub(crate) fn seconds(&self, step: u64) -> f64 {
        step as f64 * self.compiled.plan.dt()
    }
}
