//! `saltate run`.

use std::num::NonZero;
use std::ops::ControlFlow;
use std::path::Path;
use std::sync::atomic::{AtomicBool, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use saltate::diagnostics::{Diagnostic, Kind};
use saltate::{Checkpoint, PartReport, Progress, Report, Result, RunOptions};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::arguments::Run;
use super::output::{count, print, report, say, table, time};

/// A run that is over sooner shows no progress.
const PATIENCE: Duration = Duration::from_secs(1);

pub fn run(arguments: &Run) -> Result<()> {
    let model = arguments.model.load()?;
    let options = options(arguments)?;

    let (interrupted, mut bar) = (catch_interrupts(), Bar::default());
    let shown = bar.shown.clone();
    let options = options.on_warnings(move |warnings| match shown.get() {
        Some(bar) => bar.suspend(|| report(warnings)),
        None => report(warnings),
    });
    let mut has_begun = false;
    let outcome = model.run_with(&options, |progress| {
        has_begun = true;
        if !arguments.quiet {
            bar.show(progress);
        }
        if interrupted.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    bar.shown.get().into_iter().for_each(ProgressBar::finish_and_clear);
    let outcome = outcome.map_err(|error| match interrupted.load(Ordering::Relaxed) && !has_begun {
        // The signal reached the C++ compiler too, whose failure is no news.
        true => Diagnostic::error(Kind::Io, "interrupted before the first step, so nothing was written").into(),
        false => error,
    })?;
    if outcome.interrupted {
        say(format!("Interrupted at {}.", outcome.duration));
        if let Some(file) = &arguments.checkpoint {
            say(format!("To go on, add `--resume {}`.", file.display()));
        }
    }
    if arguments.quiet { Ok(()) } else { print(summary(&outcome)) }
}

fn options(arguments: &Run) -> Result<RunOptions> {
    let mut options = RunOptions::new().target(arguments.target).threads(arguments.threads.map_or(0, NonZero::get));
    if let Some(folder) = &arguments.out {
        options = options.out(folder);
    }
    if let Some(file) = &arguments.plot {
        options = options.plot(file);
    }
    if let Some(file) = &arguments.checkpoint {
        options = options.checkpoint(file);
    }
    if let Some(interval) = arguments.checkpoint_every {
        options = options.checkpoint_every(interval);
    }
    if let Some(file) = &arguments.resume {
        if let Some(seed) = arguments.model.seed {
            expect_seed(file, seed)?;
        }
        options = options.resume(file);
    }
    Ok(options)
}

fn expect_seed(checkpoint: &Path, seed: u64) -> Result<()> {
    let saved = Checkpoint::load(checkpoint)?.seed();
    if saved == seed {
        return Ok(());
    }
    let message = format!("the checkpoint `{}` was made with the seed {saved}, not {seed}", checkpoint.display());
    Err(Diagnostic::error(Kind::Model, message).with_help("leave `--seed` out").into())
}

/// The first Ctrl-C sets the flag, and a second ends the program at once.
fn catch_interrupts() -> Arc<AtomicBool> {
    let interrupted = Arc::new(AtomicBool::new(false));
    for signal in [SIGINT, SIGTERM] {
        // Without a handler, the signal ends the program as it ends any, and the earlier results stay.
        _ = signal_hook::flag::register_conditional_shutdown(signal, 128 + signal, interrupted.clone());
        _ = signal_hook::flag::register(signal, interrupted.clone());
    }
    interrupted
}

/// It draws itself only on a terminal.
#[derive(Default)]
struct Bar {
    /// When the steps were first heard of, and how many were done. The time before that went into compiling.
    first: Option<(Instant, u64)>,
    shown: Arc<OnceLock<ProgressBar>>,
}

impl Bar {
    fn show(&mut self, progress: Progress) {
        if progress.done == 0 {
            return;
        }
        let (started, done_before) = *self.first.get_or_insert((Instant::now(), progress.done));
        if started.elapsed() >= PATIENCE && progress.done > done_before {
            let bar = self.shown.get_or_init(|| {
                let style = ProgressStyle::with_template("{wide_bar} {percent:>3}%  {msg:>10} left");
                let style = style.unwrap_or_else(|_| ProgressStyle::default_bar());
                ProgressBar::new(progress.total).with_style(style).with_position(progress.done)
            });
            bar.set_message(time_left(started.elapsed(), progress.done - done_before, progress.total - progress.done));
            bar.set_position(progress.done);
        }
    }
}

/// How long the steps that are `left` take, at the pace of those that are `done`.
fn time_left(taken: Duration, done: u64, left: u64) -> String {
    match (taken.as_secs_f64() * left as f64 / done as f64).ceil() as u64 {
        seconds @ ..120 => format!("{seconds} s"),
        seconds @ ..3600 => format!("{} min", (seconds + 30) / 60),
        seconds => format!("{} h {} min", seconds / 3600, seconds / 60 % 60),
    }
}

fn summary(report: &Report) -> String {
    let row = |part: &PartReport| {
        let rate = |spikes: u64| spikes as f64 / (part.size as f64 * report.duration.si()).max(f64::MIN_POSITIVE);
        vec![
            part.name.escape_debug().to_string(),
            count(part.size, if part.is_synapses { "synapse" } else { "element" }),
            part.spikes.map(|spikes| count(spikes as usize, "spike")).unwrap_or_default(),
            part.spikes.map(|spikes| format!("{:.2} Hz", rate(spikes))).unwrap_or_default(),
            part.method.map(|method| format!("by {method}")).unwrap_or_default(),
        ]
    };
    let parts = table(&report.parts.iter().map(row).collect::<Vec<_>>(), |column| (1..=3).contains(&column));
    let (compiling, setting_up, running) = (time(report.compile_time), time(report.setup_time), time(report.run_time));
    let summary = format!(
        "{parts}\nCompiled in {compiling}, set up in {setting_up}, and ran {} ({}) in {running} on {}, {}.",
        report.duration,
        count(report.steps as usize, "step"),
        report.target,
        count(report.threads, "thread"),
    );
    summary.trim_start_matches('\n').to_owned()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_time_left_follows_the_pace_so_far() {
        let left = [0, 94, 600, 9_000].map(|left| time_left(Duration::from_secs(3), 6, left));
        assert_eq!(left, ["0 s", "47 s", "5 min", "1 h 15 min"]);
    }
}
