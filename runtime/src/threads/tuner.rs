//! Deciding by measurement whether threads pay.
//!
//! Work is done in short time slices, each serial or parallel. Parallel work starts with a little credit, gains the
//! time that it saves and pays the time that it loses. When the credit is gone it stops, for so long that the loss is a
//! small part of the run. So a model that threads do not suit, or a machine whose cores are busy, costs a few percent.

/// The length of a time slice, in seconds, as are all the times here.
const TIME_SLICE: f64 = 500e-6;
/// The steps of a network differ with its activity, so a slice has at least so many units, if they fit in the time below.
const MIN_UNITS: f64 = 24.0;
const MAX_TIME_SLICE: f64 = 20e-3;
/// Less work than this does not repay waking threads.
const MIN_WORK: f64 = 250e-6;
/// Less work than this for each thread does not repay a barrier, even among threads that are awake.
const MIN_SHARE: f64 = 2.5e-6;
/// A run that is shorter than this never starts threads.
const WARM_UP: f64 = 1.5e-3;
/// It must outlast the waking of idle cores, which takes over a millisecond in a virtual machine.
const FIRST_CREDIT: f64 = 2e-3;
const MAX_CREDIT: f64 = 20e-3;
/// A trial of the other mode waits this many times as long as the last trial cost.
const BACKOFF: f64 = 40.0;
/// The first slice after a change of mode finds its data in the wrong caches. It may lose so many times its serial time.
const COLD_ALLOWANCE: f64 = 2.0;
/// Threads take cores from other programs, so they must need less than this part of the serial time.
const BREAK_EVEN: f64 = 0.95;

/// The timing history of one kind of work, which is counted in units of its own, such as steps.
#[derive(Clone, Debug)]
pub(crate) struct ThreadTuner {
    /// The time for a unit on one thread.
    unit_time: Option<f64>,
    /// The same, as it was last measured.
    last_unit_time: f64,
    /// The time that parallel work may still lose; `None` in serial mode.
    credit: Option<f64>,
    /// How long it is until the other mode is tried.
    until_trial: f64,
    /// All the time that threads have saved.
    saved: f64,
    /// The mode of the last slice, and the time that changes of mode have cost since the last trial ended.
    was_parallel: bool,
    switching: f64,
}

impl Default for ThreadTuner {
    fn default() -> Self {
        Self {
            unit_time: None,
            last_unit_time: 0.0,
            credit: None,
            until_trial: WARM_UP,
            saved: 0.0,
            was_parallel: false,
            switching: 0.0,
        }
    }
}

impl ThreadTuner {
    /// The number of units in a time slice.
    pub fn time_slice(&self) -> u64 {
        self.unit_time.map_or(1, |time| ((MIN_UNITS * time).clamp(TIME_SLICE, MAX_TIME_SLICE) / time) as u64 + 1)
    }

    /// Whether to run the next `units` in parallel.
    pub fn wants_parallel(&self, units: u64) -> bool {
        let is_trial = self.until_trial <= 0.0;
        self.is_parallel() != is_trial && self.time_for(units) >= MIN_WORK
    }

    /// The most threads that `units` can keep busy.
    pub fn threads_for(&self, units: u64) -> usize {
        (self.time_for(units) / MIN_SHARE) as usize
    }

    /// Whether the present mode is parallel.
    pub fn is_parallel(&self) -> bool {
        self.credit.is_some()
    }

    /// Whether threads have saved time, all in all.
    pub fn has_gained(&self) -> bool {
        self.saved > 0.0
    }

    fn time_for(&self, units: u64) -> f64 {
        self.unit_time.unwrap_or(0.0) * units as f64
    }

    /// Takes note of a time slice on one thread.
    pub fn note_serial(&mut self, units: u64, seconds: f64) {
        if std::mem::take(&mut self.was_parallel) && seconds > self.time_for(units) {
            self.switching += seconds - self.time_for(units);
            return;
        }
        // An interruption only ever adds time. So a slower measurement raises the estimate by a quarter at most, unless
        // the one before agrees: then the work has grown, as when a network begins to fire.
        let time = seconds.max(1e-9) / units as f64;
        let estimate = self.unit_time.map_or(time, |before| time.min(self.last_unit_time.max(before * 1.25)));
        (self.unit_time, self.last_unit_time) = (Some(estimate), time);
        if self.is_parallel() && self.until_trial <= 0.0 {
            self.until_trial = BACKOFF * (self.time_for(units).max(TIME_SLICE) + std::mem::take(&mut self.switching));
        } else if time < 2.0 * estimate {
            // A trial against an estimate that is in doubt would be lost, so it waits for the next measurement.
            self.until_trial -= seconds;
        }
    }

    /// Takes note of a time slice on several threads.
    pub fn note_parallel(&mut self, units: u64, seconds: f64) {
        let mut gain = BREAK_EVEN * self.time_for(units) - seconds;
        self.saved += gain;
        if !std::mem::replace(&mut self.was_parallel, true) {
            let forgiven = (-gain).clamp(0.0, COLD_ALLOWANCE * self.time_for(units));
            self.switching += forgiven;
            gain += forgiven;
        }
        if !self.is_parallel() {
            self.until_trial = BACKOFF * self.time_for(units).max(TIME_SLICE);
        }
        let credit = self.credit.unwrap_or(FIRST_CREDIT) + gain;
        if credit >= 0.0 {
            self.credit = Some(credit.min(MAX_CREDIT));
            self.until_trial -= seconds;
        } else {
            self.credit = None;
            self.until_trial = BACKOFF * (FIRST_CREDIT - credit + std::mem::take(&mut self.switching));
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time of 50,000 steps of 20 µs, relative to one thread, where a shared step takes `shared(step)` times that.
    /// Waking the threads takes 1.2 ms.
    fn relative_time(shared: impl Fn(u64) -> f64) -> f64 {
        let (mut tuner, mut step, mut total, mut is_awake) = (ThreadTuner::default(), 0, 0.0, false);
        while step < 50_000 {
            let units = tuner.time_slice();
            let (is_parallel, alone) = (tuner.wants_parallel(units), units as f64 * 20e-6);
            let waking = if is_awake { 0.0 } else { 1.2e-3 };
            let seconds = if is_parallel { waking + alone * shared(step) } else { alone };
            is_awake = is_parallel;
            if is_parallel {
                tuner.note_parallel(units, seconds)
            } else {
                tuner.note_serial(units, seconds)
            }
            (step, total) = (step + units, total + seconds);
        }
        total / (step as f64 * 20e-6)
    }

    #[test]
    fn threads_that_pay_are_used() {
        assert!(relative_time(|_| 0.5) < 0.55);
    }

    /// A network is silent in its first steps, and then fires in bursts.
    #[test]
    fn threads_that_pay_are_used_though_the_steps_differ() {
        let cost = |step: u64| {
            if step < 8 {
                5e-6
            } else if step % 16 < 4 {
                1.5e-3
            } else {
                0.2e-3
            }
        };
        let (mut tuner, mut step, mut total) = (ThreadTuner::default(), 0, 0.0);
        while step < 3000 {
            let units = tuner.time_slice();
            let alone: f64 = (step..step + units).map(cost).sum();
            if tuner.wants_parallel(units) {
                tuner.note_parallel(units, 0.6 * alone);
                total += 0.6 * alone;
            } else {
                tuner.note_serial(units, alone);
                total += alone;
            }
            step += units;
        }
        assert!(total < 0.65 * (0..step).map(cost).sum::<f64>());
    }

    /// The part of the steps that run on threads, if a step takes `shared` times its serial time there, and the first
    /// slice in either mode takes 2.5 times as long as the next.
    fn parallel_part_with_cold_caches(shared: f64) -> f64 {
        let (mut tuner, mut steps, mut was_parallel) = (ThreadTuner::default(), [0, 0], false);
        while steps[0] + steps[1] < 50_000 {
            let units = tuner.time_slice();
            let is_parallel = tuner.wants_parallel(units);
            let seconds = units as f64 * 200e-6 * if is_parallel == was_parallel { 1.0 } else { 2.5 };
            match is_parallel {
                true => tuner.note_parallel(units, shared * seconds),
                false => tuner.note_serial(units, seconds),
            }
            steps[usize::from(is_parallel)] += units;
            was_parallel = is_parallel;
        }
        steps[1] as f64 / (steps[0] + steps[1]) as f64
    }

    #[test]
    fn cold_caches_do_not_decide() {
        assert!(parallel_part_with_cold_caches(0.7) > 0.9);
        assert!(parallel_part_with_cold_caches(1.15) < 0.1);
    }

    #[test]
    fn threads_that_do_not_pay_cost_little() {
        for slowdown in [1.0, 1.1, 2.0, 10.0, 50.0] {
            assert!(relative_time(|_| slowdown) < 1.05, "{slowdown}");
        }
    }

    #[test]
    fn the_choice_follows_the_load_on_the_machine() {
        assert!(relative_time(|step| if step < 25_000 { 0.5 } else { 5.0 }) < 0.82);
        assert!(relative_time(|step| if step < 25_000 { 5.0 } else { 0.5 }) < 0.82);
    }
}
