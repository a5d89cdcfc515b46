//! The clocks of a simulation, and the steps that their ticks make. [`Clock`] has the rules.

use std::ops::Range;
use std::sync::Arc;

use saltate_plan::{Clock, ClockId, EntityRef, Plan};

/// Kernels get a tick as a signed integer.
const MAX_TICK: u64 = i64::MAX as u64;

/// Where each clock stands.
#[derive(Clone, Debug)]
pub(crate) struct Timeline {
    clocks: Arc<[Clock]>,
    tolerance: f64,
    /// The next tick of each clock. Inside a step, it is the current one of those that tick in it.
    ticks: Vec<u64>,
    /// Inside a step, which clocks tick in it.
    is_ticking: Vec<bool>,
}

/// The tick at which each clock ends a run.
pub(crate) type Limits = Vec<u64>;

impl Timeline {
    pub fn new(plan: &Plan) -> Self {
        let (clocks, len) = (plan.clocks.values().cloned().collect(), plan.clocks.len());
        Self { clocks, tolerance: plan.time_tolerance(), ticks: vec![0; len], is_ticking: vec![true; len] }
    }

    /// The first tick of each clock from a time on.
    pub fn limits(&self, seconds: f64) -> Limits {
        self.clocks.iter().map(|clock| clock.first_tick_from(seconds, self.tolerance).min(MAX_TICK)).collect()
    }

    pub fn set_time(&mut self, seconds: f64) {
        self.ticks = self.limits(seconds);
    }

    #[inline]
    pub fn tick(&self, clock: ClockId) -> u64 {
        self.ticks[clock.index()]
    }

    /// Inside a step, the tick of a clock that ticks in it.
    #[inline]
    pub fn current_tick(&self, clock: ClockId) -> Option<u64> {
        self.is_ticking[clock.index()].then(|| self.tick(clock))
    }

    /// The clock with the earliest tick, and the time of that.
    fn earliest(&self) -> (usize, f64) {
        let times = self.clocks.iter().zip(&self.ticks).map(|(clock, &tick)| clock.time(tick));
        times.enumerate().fold((0, f64::INFINITY), |best, next| if next.1 < best.1 { next } else { best })
    }

    /// The time of the next step, or inside a step, its own.
    pub fn step_time(&self) -> f64 {
        self.earliest().1
    }

    /// Whether a run to some limits has steps left.
    pub fn is_before(&self, limits: &Limits) -> bool {
        let (clock, _) = self.earliest();
        self.ticks[clock] < limits[clock]
    }

    #[inline]
    pub fn begin_step(&mut self) {
        if self.ticks.len() > 1 {
            let latest = self.step_time() + self.tolerance;
            for ((is_ticking, clock), &tick) in self.is_ticking.iter_mut().zip(&*self.clocks).zip(&self.ticks) {
                *is_ticking = clock.time(tick) <= latest;
            }
        }
    }

    #[inline]
    pub fn end_step(&mut self) {
        self.ticks.iter_mut().zip(&self.is_ticking).for_each(|(tick, &is_ticking)| *tick += u64::from(is_ticking));
    }

    /// The next steps of a run, up to `max_steps`, and up to the first in which one of the clocks `stops` ticks.
    pub fn look_ahead(&self, limits: &Limits, max_steps: u64, stops: &[ClockId]) -> Chunk {
        let mut chunk = Chunk { steps: 0, start: self.clone(), end: self.clone() };
        if let ([tick], []) = (&mut chunk.end.ticks[..], stops) {
            chunk.steps = limits[0].saturating_sub(*tick).min(max_steps);
            *tick += chunk.steps;
            return chunk;
        }
        while chunk.steps < max_steps && chunk.end.is_before(limits) {
            chunk.end.begin_step();
            if stops.iter().any(|&clock| chunk.end.current_tick(clock).is_some()) {
                break;
            }
            chunk.end.end_step();
            chunk.steps += 1;
        }
        chunk
    }
}

/// Consecutive steps in which the host is not called.
pub(crate) struct Chunk {
    pub steps: u64,
    pub start: Timeline,
    pub end: Timeline,
}

impl Chunk {
    /// The ticks of one clock in it.
    pub fn ticks(&self, clock: ClockId) -> Range<u64> {
        self.start.tick(clock)..self.end.tick(clock)
    }
}
