//! Clocks, and which of them tick together.

use std::sync::Arc;

use crate::Plan;

/// Times closer than this share of the shortest time step are the same time.
const SAME_TIME: f64 = 1e-4;

/// The times at which some tasks run. Ticks are numbered from 0, and a task's kernel gets that number as its step.
///
/// A *step* of the simulation takes the earliest tick that is still to come, and with it the next tick of each other
/// clock that is at most [`Plan::time_tolerance`] later. A run to the time `end` takes the steps whose earliest tick
/// is before its clock's [`first_tick_from`](Self::first_tick_from) `end`.
///
/// With clocks of 2 ms and 3 ms, the steps are at 0 (both), 2, 3, 4 and 6 ms (both), and so on.
#[derive(Clone, Debug, PartialEq)]
pub enum Clock {
    /// Tick `n` is at `n as f64 * dt` seconds.
    Regular {
        /// The time step, which is finite and positive.
        dt: f64,
    },
    /// Ticks at these times in seconds, which are finite, not negative, and strictly ascending.
    Listed(Arc<Vec<f64>>),
}

impl Clock {
    /// The time step of a regular clock.
    pub fn dt(&self) -> Option<f64> {
        match self {
            Self::Regular { dt } => Some(*dt),
            Self::Listed(_) => None,
        }
    }

    /// The time of a tick in seconds. It is infinite once a list has run out.
    pub fn time(&self, tick: u64) -> f64 {
        match self {
            Self::Regular { dt } => tick as f64 * dt,
            Self::Listed(times) => times.get(tick as usize).copied().unwrap_or(f64::INFINITY),
        }
    }

    /// The first tick that is not more than `tolerance` before a time, which is the number of ticks before that time.
    pub fn first_tick_from(&self, seconds: f64, tolerance: f64) -> u64 {
        match self {
            Self::Regular { dt } => (seconds / dt - tolerance / dt).ceil() as u64,
            Self::Listed(times) => times.partition_point(|&time| time < seconds - tolerance) as u64,
        }
    }
}

impl Plan {
    /// How close two times must be to count as one, in seconds.
    ///
    /// It is the same for all clocks, so that the ticks that are done follow from the time alone, however the run was
    /// split.
    pub fn time_tolerance(&self) -> f64 {
        SAME_TIME * self.clocks.values().filter_map(Clock::dt).fold(f64::INFINITY, f64::min)
    }
}
