//! A whole run, as `saltate run` makes it: results stream to a folder and a plot, and a report comes back.

mod checkpoints;
mod finite;
mod folder;
mod in_process;
#[cfg(feature = "plot")]
mod picture;
#[cfg(feature = "cpp")]
mod standalone;
pub(crate) mod summary;
mod writers;

use std::collections::HashMap;
use std::fmt;
use std::ops::ControlFlow;
use std::path::PathBuf;
use std::sync::Arc;
use std::time::Duration;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_model::Compiled;
use saltate_plan::{MonitorId, MonitorKind, PartId, PartKind, Plan, Span};
use saltate_units::{Dimension, Quantity};

use crate::{Method, Model, Progress, Result, Target};

/// How [`Model::run`] runs, and where its results go.
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct RunOptions {
    target: Target,
    threads: usize,
    out: Option<PathBuf>,
    #[cfg(feature = "plot")]
    plot: Option<PathBuf>,
    checkpoint: Option<PathBuf>,
    checkpoint_every: Option<Duration>,
    resume: Option<PathBuf>,
    on_warnings: Option<Listener>,
}

#[derive(Clone)]
struct Listener(Arc<Listen>);

type Listen = dyn Fn(&[Diagnostic]) + Send + Sync;

impl fmt::Debug for Listener {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("Listener")
    }
}

impl RunOptions {
    /// The default target, on as many threads as pay, writing nothing.
    pub fn new() -> Self {
        Self::default()
    }

    /// Chooses the target. For [`Target::Cpp`], a standalone program is built and run.
    pub fn target(self, target: Target) -> Self {
        Self { target, ..self }
    }

    /// Uses at most so many threads; 0 means one for each core.
    pub fn threads(self, threads: usize) -> Self {
        Self { threads, ..self }
    }

    /// Writes the results to a folder, as `.npy` files and `run.json`. They replace an earlier run's whole, or not at all.
    pub fn out(self, folder: impl Into<PathBuf>) -> Self {
        Self { out: Some(folder.into()), ..self }
    }

    /// Draws the spikes, the rates and the traces to a `.png` or `.svg` file.
    #[cfg(feature = "plot")]
    pub fn plot(self, file: impl Into<PathBuf>) -> Self {
        Self { plot: Some(file.into()), ..self }
    }

    /// Saves a [`Checkpoint`](crate::Checkpoint) to a file at intervals, and when the run ends or is stopped.
    ///
    /// The checkpoint holds all that was recorded, so the run keeps that in memory until its end.
    pub fn checkpoint(self, file: impl Into<PathBuf>) -> Self {
        Self { checkpoint: Some(file.into()), ..self }
    }

    /// Sets the wall-clock time between checkpoints, which is ten minutes otherwise.
    pub fn checkpoint_every(self, interval: Duration) -> Self {
        Self { checkpoint_every: Some(interval), ..self }
    }

    /// Goes on from a checkpoint of the same model, with the checkpoint's seed, until the model's `duration`.
    ///
    /// The results and the report's steps count from time 0.
    pub fn resume(self, file: impl Into<PathBuf>) -> Self {
        Self { resume: Some(file.into()), ..self }
    }

    /// Passes warnings to a function as soon as they are known, which may be long before the [`Report`] has them.
    pub fn on_warnings(self, listener: impl Fn(&[Diagnostic]) + Send + Sync + 'static) -> Self {
        Self { on_warnings: Some(Listener(Arc::new(listener))), ..self }
    }

    fn warn(&self, report: &mut Report, warnings: Vec<Diagnostic>) {
        if let Some(Listener(listener)) = self.on_warnings.as_ref().filter(|_| !warnings.is_empty()) {
            listener(&warnings);
        }
        report.warnings.extend(warnings);
    }
}

/// How a run went.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Report {
    /// Where it ran.
    pub target: Target,
    /// The threads that it used.
    pub threads: usize,
    /// The width in bits of the JIT's vectors.
    pub vector_bits: Option<u32>,
    /// The steps that it took, with those before the checkpoint if it was resumed.
    pub steps: u64,
    /// The time that those steps span.
    pub duration: Quantity,
    /// Whether it was stopped before its end.
    pub interrupted: bool,
    /// The time from the model's text to runnable code.
    pub compile_time: Duration,
    /// The time for connecting and for start values.
    pub setup_time: Duration,
    /// The time for the steps alone.
    pub run_time: Duration,
    /// The groups, and then the sets of synapses.
    pub parts: Vec<PartReport>,
    /// What may not do what was meant, and each variable that became NaN or infinite.
    pub warnings: Vec<Diagnostic>,
}

/// What a group or a set of synapses did in a run.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct PartReport {
    /// Its name.
    pub name: String,
    /// Whether it is a set of synapses.
    pub is_synapses: bool,
    /// The number of its elements.
    pub size: usize,
    /// How its differential equations were integrated, if it has any.
    pub method: Option<Method>,
    /// The number of its spikes, if it can spike and they are recorded.
    pub spikes: Option<u64>,
}

impl Report {
    /// The report of a run that has not begun.
    fn new(compiled: &Compiled, target: Target) -> Self {
        let (plan, spike_monitors) = (&compiled.plan, spike_monitors(&compiled.plan));
        let part = |(id, part): (PartId, &saltate_plan::Part)| PartReport {
            name: part.name.clone(),
            is_synapses: plan.synapses(id).is_some(),
            size: if let PartKind::Group { size } = part.kind { size } else { 0 },
            method: compiled.parts[id].method,
            spikes: spike_monitors.get(&id).map(|_| 0),
        };
        Self {
            target,
            threads: 1,
            vector_bits: None,
            steps: 0,
            duration: Quantity::from_si(0.0, Dimension::SECOND),
            interrupted: false,
            compile_time: Duration::ZERO,
            setup_time: Duration::ZERO,
            run_time: Duration::ZERO,
            parts: plan.parts.iter().map(part).collect(),
            warnings: Vec::new(),
        }
    }
}

/// For each group whose spikes are all recorded, the first monitor that has them.
fn spike_monitors(plan: &Plan) -> HashMap<PartId, MonitorId> {
    let mut found = HashMap::new();
    for (id, monitor) in &plan.monitors {
        if let MonitorKind::Event { event, span: Span { start: 0, end } } = monitor.kind
            && plan.events[event].name == "spike"
            && matches!(plan.parts[monitor.part].kind, PartKind::Group { size } if size == end as usize)
        {
            found.entry(monitor.part).or_insert(id);
        }
    }
    found
}

/// What a run hears from its caller: it is told how far it has come, and whether to go on.
type Watch<'a> = &'a mut dyn FnMut(Progress) -> ControlFlow<()>;

impl Model {
    /// Compiles the model and runs it for its `duration`. Without checkpoints, its recordings take little memory.
    pub fn run(&self, options: &RunOptions) -> Result<Report> {
        self.run_with(options, |_| ControlFlow::Continue(()))
    }

    /// The same, calling `watch` about ten times a second. If that breaks, the run stops at a step and writes what
    /// there is.
    pub fn run_with(&self, options: &RunOptions, mut watch: impl FnMut(Progress) -> ControlFlow<()>) -> Result<Report> {
        match options.target {
            #[cfg(feature = "cpp")]
            Target::Cpp => standalone::run(self, options, &mut watch),
            _ => in_process::run(self, options, &mut watch),
        }
    }
}

fn steps_of(model: &Model, compiled: &Compiled) -> Result<u64, Diagnostic> {
    compiled.steps.ok_or_else(|| {
        let error = Diagnostic::error(Kind::Model, "the model has no `duration`");
        let error = error.with_help("write `duration = \"1*second\"` at the top of the file, or pass `--duration`");
        model.origin.iter().fold(error, |error, origin| error.in_file(origin.source.name()))
    })
}
