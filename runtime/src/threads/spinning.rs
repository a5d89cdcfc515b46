//! Keeping the pool's threads awake between barriers that come every few microseconds.
//!
//! A thread of rayon's sleeps after some microseconds without work, and takes longer to wake than a phase lasts. Its
//! share is then done by another thread, which has none of that share in its cache. So threads wait by spinning here.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicUsize};
use std::time::{Duration, Instant};

/// The longest wait for a thread to wake. It may be busy with another simulation.
const MAX_WAKING: Duration = Duration::from_micros(300);

/// A thread that waits offers its core to other programs after so many turns of its loop.
const SPINS: usize = 256;

/// Sets a flag when it is dropped, so that a panic leaves no thread waiting.
struct SetOnDrop<'a>(&'a AtomicBool);

impl Drop for SetOnDrop<'_> {
    fn drop(&mut self) {
        self.0.store(true, Release);
    }
}

/// Does some work on a thread of a pool, while `helpers` other threads of it keep looking for the halves of [`join`].
pub(crate) fn with_helpers<R>(helpers: usize, work: impl FnOnce() -> R) -> R {
    let (awake, has_begun, has_ended) = (AtomicUsize::new(0), AtomicBool::new(false), AtomicBool::new(false));
    rayon::in_place_scope(|scope| {
        let _ending = SetOnDrop(&has_ended);
        for _ in 0..helpers {
            scope.spawn(|_| {
                // Once the work has begun, this could be a thread in the middle of it, which must not wait for its end.
                if has_begun.load(Acquire) {
                    return;
                }
                awake.fetch_add(1, Relaxed);
                spin_until(|| has_begun.load(Acquire));
                spin_until(|| {
                    rayon::yield_now();
                    has_ended.load(Acquire)
                });
            });
        }
        let called = Instant::now();
        spin_until(|| awake.load(Relaxed) == helpers || called.elapsed() > MAX_WAKING);
        has_begun.store(true, Release);
        work()
    })
}

/// Like [`rayon::join`], but this thread stays awake while another finishes `second`.
pub(crate) fn join<R: Send>(first: impl FnOnce() -> R + Send, second: impl FnOnce() -> R + Send) -> (R, R) {
    let (has_begun, has_ended) = (AtomicBool::new(false), AtomicBool::new(false));
    let first = || {
        let result = first();
        spin_until(|| !has_begun.load(Relaxed) || has_ended.load(Relaxed));
        result
    };
    rayon::join(first, || {
        has_begun.store(true, Relaxed);
        let _ending = SetOnDrop(&has_ended);
        second()
    })
}

fn spin_until(mut is_done: impl FnMut() -> bool) {
    loop {
        for _ in 0..SPINS {
            if is_done() {
                return;
            }
            std::hint::spin_loop();
        }
        std::thread::yield_now();
    }
}
