//! A run as a standalone C++ program, whose results are then read back for the report and the plot.

use std::collections::HashMap;
use std::path::Path;
use std::time::{Duration, Instant};

use saltate_cpp::{NotFinite, RunError, RunSettings, Toolchain};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_files::{NpyReader, cannot_write};
use saltate_ir::ArrayId;
use saltate_model::Compiled;
use saltate_plan::{EntityRef, Plan};
use saltate_runtime::{Error as Failure, Purpose};
use saltate_units::{Dimension, Quantity};

use super::folder::{Output, final_path, monitor_path};
use super::{Report, RunOptions, Watch, finite, spike_monitors, steps_of, summary};
use crate::failure::explain;
use crate::simulation::left_nan;
use crate::{Error, Model, Progress, Result, Target};

/// How many values are read back at a time.
#[cfg(feature = "plot")]
const PIECE: usize = 1 << 18;

pub(super) fn run(model: &Model, options: &RunOptions, watch: Watch<'_>) -> Result<Report> {
    if options.checkpoint.is_some() || options.resume.is_some() {
        let error = Diagnostic::error(Kind::Model, "the standalone C++ program has no checkpoints");
        return Err(error.with_help("use the target `jit`, which gives the same results").into());
    }
    let started = Instant::now();
    let (compiled, warnings) = model.lower(Target::Cpp)?;
    let (compiled, lowering) = (&compiled, started.elapsed());
    let steps = steps_of(model, compiled)?;
    let mut report = Report::new(compiled, Target::Cpp);
    options.warn(&mut report, warnings);
    let scratch = options
        .out
        .is_none()
        .then(tempfile::tempdir)
        .transpose()
        .map_err(|error| cannot_write(&std::env::temp_dir(), &error))?;
    let named = options.out.as_deref().or(scratch.as_ref().map(|scratch| scratch.path())).unwrap_or(Path::new("."));
    let out = Output::open(named, &compiled.plan, options, &mut report)?;
    out.check_room(compiled, &report, steps)?;
    #[cfg(feature = "plot")]
    let picture = (options.plot.as_deref())
        .map(|path| super::picture::Picture::new(path, &model.title(), &compiled.plan))
        .transpose()?;

    let started = Instant::now();
    let program = Toolchain::from_environment()
        .build(&model.cpp_project(compiled, Default::default())?)
        .map_err(|fault| Error::fault(&fault, &compiled.functions))?;
    report.compile_time = model.reading + lowering + started.elapsed();
    let settings = RunSettings { seed: model.spec.seed, steps, threads: options.threads };
    let outcome = program
        .run_watched(out.folder.staging_path(), &settings, |done| watch(Progress { done, total: steps }).is_continue())
        .map_err(|error| match error {
            // The user knows the folder that they named, and not where its files are staged.
            RunError::Output(reason) => {
                let staging = out.folder.staging_path().display().to_string();
                let staging = if cfg!(windows) { staging.replace('\\', "/") } else { staging };
                RunError::Output(match reason.split_once(&format!("{staging}/")) {
                    Some((before, after)) => format!("{before}{}/{after}", named.display()),
                    None => reason,
                })
            }
            error => error,
        })
        .map_err(|error| explain_program(compiled, error))?;
    let time = |seconds: f64| Duration::try_from_secs_f64(seconds).unwrap_or_default();
    (report.setup_time, report.run_time) = (time(outcome.setup_seconds), time(outcome.run_seconds));
    (report.steps, report.interrupted, report.threads) = (outcome.steps, outcome.interrupted, outcome.threads);
    report.duration = Quantity::from_si(outcome.steps as f64 * compiled.plan.dt(), Dimension::SECOND);

    options.warn(&mut report, warn_of_not_finite(compiled, outcome.not_finite));

    let results = Results { plan: &compiled.plan, out: &out };
    results.complete(&mut report)?;
    #[cfg(feature = "plot")]
    let picture = picture.map(|picture| results.draw(picture, compiled, &report)).transpose()?;
    summary::commit(out, model, compiled, &report, model.spec.seed)?;
    #[cfg(feature = "plot")]
    picture.map_or(Ok(()), |picture| picture.save(&report))?;
    Ok(report)
}

/// A warning for each variable that `init` left NaN, and for the first of each part that a step made NaN or infinite.
fn warn_of_not_finite(compiled: &Compiled, mut found: Vec<NotFinite>) -> Vec<Diagnostic> {
    let column = |id: ArrayId| &compiled.plan.columns[id.index()];
    let watched: HashMap<_, _> =
        finite::watched(&compiled.plan).map(|id| ((column(id).part, &column(id).name), id)).collect();
    let mut warnings = Vec::new();
    for id in finite::written_by(&compiled.plan, compiled.plan.setup.iter().copied().filter(|it| it.kernel().is_some()))
    {
        let is_left_nan =
            |it: &&NotFinite| it.found_at == 0 && (it.part, &it.name) == (column(id).part, &column(id).name);
        warnings.extend(found.iter().find(is_left_nan).map(|it| left_nan(compiled, id, it.index)));
    }
    found.retain(|it| it.found_at > 0 && watched.contains_key(&(it.part, &it.name)));
    found.sort_by_key(|it| (it.part, it.found_at));
    found.dedup_by_key(|it| it.part);
    let warning = |it: &NotFinite| {
        let between = [it.finite_at, it.found_at].map(|step| step as f64 * compiled.plan.dt());
        let value = if it.is_nan { f64::NAN } else { f64::INFINITY };
        finite::warning(compiled, watched[&(it.part, &it.name)], (it.index, value), between)
    };
    warnings.extend(found.iter().map(warning));
    warnings
}

/// The files that the program wrote.
struct Results<'a> {
    plan: &'a Plan,
    out: &'a Output,
}

impl Results<'_> {
    fn open(&self, usual: &str) -> Result<NpyReader, Diagnostic> {
        NpyReader::open(&self.out.folder.staging_path().join(self.out.path(usual)))
    }

    /// Fills in what only the files tell: the numbers of spikes and synapses.
    fn complete(&self, report: &mut Report) -> Result<(), Diagnostic> {
        for part in self.plan.parts.keys().filter(|&part| self.plan.synapses(part).is_some()) {
            report.parts[part.index()].size = self.open(&final_path(self.plan, part, "j"))?.len();
        }
        for (part, monitor) in spike_monitors(self.plan) {
            let count = self.open(&monitor_path(&self.plan.monitors[monitor], "i"))?.len();
            report.parts[part.index()].spikes = Some(count as u64);
        }
        Ok(())
    }

    #[cfg(feature = "plot")]
    fn draw(
        &self,
        mut picture: super::picture::Picture,
        compiled: &Compiled,
        report: &Report,
    ) -> Result<super::picture::Picture, Diagnostic> {
        use saltate_plan::{MonitorKind, TypedVec};

        picture.lay_out(compiled, report);
        for (id, monitor) in &self.plan.monitors {
            let open = |name: &str| self.open(&monitor_path(monitor, name));
            let traces: Vec<&str> = match monitor.kind {
                MonitorKind::State { .. } => monitor.variables.iter().map(|(name, _)| &**name).collect(),
                MonitorKind::Rate { .. } => vec!["rate"],
                MonitorKind::Event { .. } => {
                    let (mut times, mut indices) = (open("t")?, open("i")?);
                    for _ in (0..times.len()).step_by(PIECE) {
                        let indices = indices.read_floats(PIECE)?.into_iter().map(|index| index as usize);
                        picture.push_spikes(id, times.read_floats(PIECE)?.into_iter().zip(indices));
                    }
                    continue;
                }
            };
            for (trace, name) in traces.into_iter().enumerate() {
                let (mut times, mut values) = (open("t")?, open(name)?);
                let width = values.len() / times.len().max(1);
                let rows = 1 + PIECE / width.max(1);
                for _ in (0..times.len()).step_by(rows) {
                    let values = TypedVec::Float(values.read_floats(rows * width)?);
                    picture.push_rows(id, trace, &times.read_floats(rows)?, &values);
                }
            }
        }
        Ok(picture)
    }
}

fn explain_program(compiled: &Compiled, error: RunError) -> Error {
    let failure = match error {
        RunError::Output(reason) => return Error::new(Kind::Io, reason),
        RunError::Fault(fault) => Failure::Fault(fault),
        RunError::Memory { part, needed, available } => {
            let is_group = compiled.plan.synapses(part).is_none();
            Failure::Memory { part, what: if is_group { Purpose::State } else { Purpose::Synapses }, needed, available }
        }
        RunError::TooManySynapses { part, estimate } => Failure::TooManySynapses { part, estimate },
        RunError::TooManyPairs { part, pairs } => Failure::TooManyPairs { part, pairs },
        RunError::Delay { pathway, synapse, seconds } => Failure::Delay { pathway, synapse, seconds },
        RunError::GivenLength { column, expected } => Failure::GivenLength { column, expected },
        RunError::InvalidIndex { part, rule, row, index } => Failure::InvalidIndex { part, rule, row, index },
        RunError::InvalidSampleSize { part, rule, row, size, candidates } => {
            Failure::InvalidSampleSize { part, rule, row, size, candidates }
        }
        RunError::LinkIndex { column, element, index } => Failure::LinkIndex { column, element, index },
        RunError::RecordIndex { monitor, index, size } => Failure::RecordIndex { monitor, index, size },
    };
    explain(compiled, failure)
}
