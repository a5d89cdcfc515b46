//! `saltate run`.

use std::num::NonZero;
use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use saltate::{PartReport, Progress, Report, Result, RunOptions};
use signal_hook::consts::{SIGINT, SIGTERM};

use super::arguments::Run;
use super::output::{count, print, report, say, table, time};

/// A run that is over sooner shows no progress.
const PATIENCE: Duration = Duration::from_secs(1);

pub fn run(arguments: &Run) -> Result<()> {
    let model = arguments.model.load()?;
    let options = RunOptions::new().target(arguments.target).threads(arguments.threads.map_or(0, NonZero::get));
    let options = arguments.out.iter().fold(options, RunOptions::out);
    let options = arguments.plot.iter().fold(options, RunOptions::plot);

    let (interrupted, mut bar) = (catch_interrupts(), Bar { started: Instant::now(), shown: None });
    let outcome = model.run_with(&options, |progress| {
        if !arguments.quiet {
            bar.show(progress);
        }
        if interrupted.load(Ordering::Relaxed) { ControlFlow::Break(()) } else { ControlFlow::Continue(()) }
    });
    bar.shown.iter().for_each(ProgressBar::finish_and_clear);
    let outcome = outcome?;
    report(&outcome.warnings);
    if outcome.interrupted {
        say(format!("Interrupted at {}.", outcome.duration));
    }
    if arguments.quiet { Ok(()) } else { print(summary(&outcome)) }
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
struct Bar {
    started: Instant,
    shown: Option<ProgressBar>,
}

impl Bar {
    fn show(&mut self, progress: Progress) {
        if self.started.elapsed() >= PATIENCE && progress.done > 0 {
            let style = || {
                ProgressStyle::with_template("{wide_bar} {percent:>3}%  {eta} left")
                    .unwrap_or(ProgressStyle::default_bar())
            };
            let new = || {
                let bar = ProgressBar::new(progress.total).with_style(style()).with_position(progress.done);
                bar.reset_eta();
                bar
            };
            self.shown.get_or_insert_with(new).set_position(progress.done);
        }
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
