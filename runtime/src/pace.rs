//! Deciding from the clock whether threads pay.
//!
//! Work is done in short stints, alone or shared. Sharing starts with a little credit, gains the time that it saves
//! and pays the time that it loses. When the credit is gone it stops, for so long that the loss is a small part of the
//! run. So a model that threads do not suit, or a machine whose cores are busy, costs a few percent at most.

/// The length of a stint, in seconds, as are all the times here.
const STINT: f64 = 500e-6;
/// Less work than this does not repay waking threads.
const LEAST_WORK: f64 = 250e-6;
/// Less work than this for each thread does not repay handing it over, even to threads that are awake.
const LEAST_SHARE: f64 = 2.5e-6;
/// A run that is shorter than this never starts threads.
const WARM_UP: f64 = 1.5e-3;
/// It must outlast the waking of idle cores, which takes over a millisecond in a virtual machine.
const FIRST_CREDIT: f64 = 2e-3;
const MOST_CREDIT: f64 = 20e-3;
/// How many times as long as a trial cost the next one waits.
const PATIENCE: f64 = 40.0;
/// Threads take cores from others, so they must need less than this part of the time.
const PAR: f64 = 0.95;

/// The history of one kind of work, which is counted in units of its own.
#[derive(Clone, Debug)]
pub(crate) struct Pacer {
    /// The time for a unit on one thread.
    unit_time: Option<f64>,
    /// What sharing may still lose; `None` while working alone.
    credit: Option<f64>,
    /// How long it is until the other way is tried.
    until_trial: f64,
    /// All the time that sharing has saved.
    saved: f64,
}

impl Default for Pacer {
    fn default() -> Self {
        Self { unit_time: None, credit: None, until_trial: WARM_UP, saved: 0.0 }
    }
}

impl Pacer {
    /// The number of units in a stint.
    pub fn stint(&self) -> u64 {
        self.unit_time.map_or(1, |time| (STINT / time) as u64 + 1)
    }

    /// Whether to share the next stint, when `units` are at hand.
    pub fn shares(&self, units: u64) -> bool {
        self.is_sharing() != (self.until_trial <= 0.0) && self.time_for(units) >= LEAST_WORK
    }

    /// The most threads that `units` can keep busy.
    pub fn threads_for(&self, units: u64) -> usize {
        (self.time_for(units) / LEAST_SHARE) as usize
    }

    /// Whether sharing is the present choice.
    pub fn is_sharing(&self) -> bool {
        self.credit.is_some()
    }

    /// Whether sharing has saved time, all in all.
    pub fn has_gained(&self) -> bool {
        self.saved > 0.0
    }

    fn time_for(&self, units: u64) -> f64 {
        self.unit_time.unwrap_or(0.0) * units as f64
    }

    /// Takes note of a stint on one thread.
    pub fn note_alone(&mut self, units: u64, seconds: f64) {
        // An interruption only ever adds time, so a slower stint is believed by degrees.
        let time = seconds.max(1e-9) / units as f64;
        self.unit_time = Some(self.unit_time.map_or(time, |before| time.min(before * 1.25)));
        if self.is_sharing() && self.until_trial <= 0.0 {
            self.until_trial = PATIENCE * self.time_for(units).max(STINT);
        } else {
            self.until_trial -= seconds;
        }
    }

    /// Takes note of a stint on several threads.
    pub fn note_shared(&mut self, units: u64, seconds: f64) {
        let gain = PAR * self.time_for(units) - seconds;
        self.saved += gain;
        if !self.is_sharing() {
            self.until_trial = PATIENCE * STINT;
        }
        let credit = self.credit.unwrap_or(FIRST_CREDIT) + gain;
        self.credit = (credit >= 0.0).then_some(credit.min(MOST_CREDIT));
        self.until_trial = if credit >= 0.0 { self.until_trial - seconds } else { PATIENCE * (FIRST_CREDIT - credit) };
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The time of 50,000 steps of 20 µs, relative to one thread, where a shared step takes `shared(step)` times that.
    /// Waking the threads takes 1.2 ms.
    fn relative_time(shared: impl Fn(u64) -> f64) -> f64 {
        let (mut pacer, mut step, mut total, mut is_awake) = (Pacer::default(), 0, 0.0, false);
        while step < 50_000 {
            let units = pacer.stint();
            let (shares, alone) = (pacer.shares(units), units as f64 * 20e-6);
            let waking = if is_awake { 0.0 } else { 1.2e-3 };
            let seconds = if shares { waking + alone * shared(step) } else { alone };
            is_awake = shares;
            if shares {
                pacer.note_shared(units, seconds)
            } else {
                pacer.note_alone(units, seconds)
            }
            (step, total) = (step + units, total + seconds);
        }
        total / (step as f64 * 20e-6)
    }

    #[test]
    fn threads_that_pay_are_used() {
        assert!(relative_time(|_| 0.5) < 0.55);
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
