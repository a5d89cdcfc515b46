//! Saving checkpoints during a run, and resuming from one.

use std::fs::File;
use std::io::Read;
use std::path::Path;
use std::time::{Duration, Instant};

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_files::{cannot_write, check_replaceable};
use saltate_units::{Dimension, format_quantity};

use crate::checkpoint::MAGIC;
use crate::{Checkpoint, Program, Result, Simulation};

const DEFAULT_INTERVAL: Duration = Duration::from_secs(600);

/// The checkpoint file of a run.
pub(super) struct Saver<'a> {
    path: &'a Path,
    interval: Duration,
    last_saved: Instant,
    has_warned: bool,
}

impl<'a> Saver<'a> {
    /// Finds now whatever would stop the file from being written later.
    pub fn new(path: &'a Path, interval: Option<Duration>) -> Result<Self, Diagnostic> {
        check_replaceable(path).map_err(|error| cannot_write(path, &error))?;
        if holds_something_else(path) {
            let error =
                Diagnostic::error(Kind::Io, format!("`{}` is in the way, and is no checkpoint", path.display()));
            return Err(error.with_help("choose another file for the checkpoint"));
        }
        Ok(Self { path, interval: interval.unwrap_or(DEFAULT_INTERVAL), last_saved: Instant::now(), has_warned: false })
    }

    /// Saves if the interval has passed. The run is worth more than its checkpoint, so a failure gives only a warning,
    /// and only the first time.
    pub fn save_if_due(&mut self, simulation: &Simulation) -> Option<Diagnostic> {
        if self.last_saved.elapsed() < self.interval {
            return None;
        }
        let outcome = self.save(simulation);
        self.last_saved = Instant::now();
        let error = outcome.err().filter(|_| !self.has_warned)?;
        self.has_warned = true;
        let reason = error.diagnostics().first().map_or("", Diagnostic::message);
        let message = format!("no checkpoint was saved at {}: {reason}", simulation.time());
        Some(Diagnostic::warning(Kind::Io, message).with_note("the run goes on, and tries again at each interval"))
    }

    pub fn save(&self, simulation: &Simulation) -> Result<()> {
        simulation.save(self.path)
    }
}

/// Whether a plain file is there that does not start as a checkpoint does.
fn holds_something_else(path: &Path) -> bool {
    let mut start = Vec::new();
    path.is_file()
        && File::open(path).and_then(|file| file.take(MAGIC.len() as u64).read_to_end(&mut start)).is_ok()
        && !MAGIC.starts_with(&start)
}

/// Goes on from a checkpoint, for a run that ends after `steps` in all.
pub(super) fn resume(program: &Program, path: &Path, steps: u64) -> Result<Simulation> {
    let checkpoint = Checkpoint::load(path)?;
    let simulation = program.resume(&checkpoint)?;
    if simulation.steps() > steps {
        let end = format_quantity(simulation.seconds(steps), Dimension::SECOND);
        let error =
            checkpoint.error(&format!("is at {}, which is after the end of the run at {end}", simulation.time()));
        return Err(error.with_help("`duration` counts from time 0, not from the checkpoint").into());
    }
    Ok(simulation)
}
