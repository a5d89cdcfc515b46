//! A run on a target that lives in this process.

use std::collections::HashMap;
use std::time::Instant;

use saltate_plan::{EntityRef, MonitorId, PartId};

use super::checkpoints::{self, Saver};
use super::finite::FiniteWatch;
use super::folder::Output;
use super::writers::{MonitorWriter, write_final};
use super::{Report, RunOptions, Watch, spike_monitors, steps_of, summary};
use crate::{Model, Progress, Result, Simulation};

/// About how many bytes of traces are gathered before they are written.
const TRACE_BUFFER: f64 = 16e6;

pub(super) fn run(model: &Model, options: &RunOptions, watch: Watch<'_>) -> Result<Report> {
    let program = model.compile(options.target)?.with_threads(options.threads);
    let (compiled, plan) = (&program.compiled, &program.compiled.plan);
    let steps = steps_of(model, compiled)?;
    let mut report = Report::new(compiled, options.target);
    options.warn(&mut report, program.warnings().to_vec());
    (report.compile_time, report.vector_bits) = (program.compile_time(), program.code.vector_bits());
    let out = options.out.as_deref().map(|out| Output::open(out, plan, options, &mut report)).transpose()?;
    let mut recordings = Recordings {
        spike_monitors: spike_monitors(plan),
        writers: Vec::new(),
        #[cfg(feature = "plot")]
        picture: options
            .plot
            .as_deref()
            .map(|it| super::picture::Picture::new(it, &model.title(), plan))
            .transpose()?,
    };
    let mut saver = options.checkpoint.as_deref().map(|path| Saver::new(path, options.checkpoint_every)).transpose()?;

    let started = Instant::now();
    let mut simulation = match &options.resume {
        Some(path) => checkpoints::resume(&program, path, steps)?,
        None => program.start()?,
    };
    report.setup_time = started.elapsed();
    options.warn(&mut report, simulation.warnings().to_vec());
    for part in plan.parts.keys() {
        report.parts[part.index()].size = simulation.running.size(part);
    }
    if let Some(out) = &out {
        out.check_room(compiled, &report, steps)?;
    }
    recordings.begin(out.as_ref(), &simulation, &report)?;

    let (mut finite, first) = (FiniteWatch::new(&simulation), simulation.steps());
    let bytes_per_step = plan.monitors.keys().fold(0.0, |sum, it| sum + simulation.running.recorded_bytes_per_step(it));
    let longest_piece = (1.0 + TRACE_BUFFER / bytes_per_step) as u64;
    let (_, run_time) = simulation.advance_in_pieces(steps - first, longest_piece, |simulation, progress| {
        match &mut saver {
            // The recordings stay in the simulation, so that each checkpoint has them from time 0.
            Some(saver) => options.warn(&mut report, saver.save_if_due(simulation).into_iter().collect()),
            None => recordings.take(simulation, &mut report)?,
        }
        options.warn(&mut report, finite.look(simulation, false));
        Ok(watch(Progress { done: first + progress.done, total: steps }))
    })?;
    options.warn(&mut report, finite.look(&simulation, true));
    (report.steps, report.duration) = (simulation.steps(), simulation.time());
    report.interrupted = report.steps < steps;
    (report.run_time, report.threads) = (run_time, simulation.running.threads_used());

    // A job that was told to end may have little time left, so the checkpoint comes first. If it cannot be saved, the
    // results are still written.
    let saved = saver.map_or(Ok(()), |saver| saver.save(&simulation));
    recordings.take(&mut simulation, &mut report)?;
    if let Some(out) = out {
        recordings.writers.into_iter().try_for_each(MonitorWriter::finish)?;
        write_final(&out, &simulation)?;
        summary::commit(out, model, compiled, &report, simulation.program().settings.seed)?;
    }
    #[cfg(feature = "plot")]
    if let Some(picture) = recordings.picture {
        picture.save(&report)?;
    }
    saved.map(|()| report)
}

/// Where what the monitors record goes: to the report's counts of spikes, to files, and to the plot.
struct Recordings {
    spike_monitors: HashMap<PartId, MonitorId>,
    /// One for each monitor, or none without an output folder.
    writers: Vec<MonitorWriter>,
    #[cfg(feature = "plot")]
    picture: Option<super::picture::Picture>,
}

impl Recordings {
    /// Starts the files and the panels, once the size of each part is known.
    #[cfg_attr(not(feature = "plot"), expect(unused_variables))]
    fn begin(&mut self, out: Option<&Output>, simulation: &Simulation, report: &Report) -> Result<()> {
        if let Some(out) = out {
            for monitor in simulation.compiled.plan.monitors.keys() {
                self.writers.push(MonitorWriter::new(out, simulation, monitor)?);
            }
        }
        #[cfg(feature = "plot")]
        if let Some(picture) = &mut self.picture {
            picture.lay_out(&simulation.compiled, report);
        }
        Ok(())
    }

    /// Takes all that has been recorded since the last time.
    fn take(&mut self, simulation: &mut Simulation, report: &mut Report) -> Result<()> {
        for (id, monitor) in &simulation.compiled.plan.monitors {
            let recorded = simulation.running.take_recorded(id);
            if self.spike_monitors.get(&monitor.part) == Some(&id) {
                *report.parts[monitor.part.index()].spikes.get_or_insert(0) += recorded.indices.len() as u64;
            }
            if let Some(writer) = self.writers.get_mut(id.index()) {
                writer.append(&recorded)?;
            }
            #[cfg(feature = "plot")]
            if let Some(picture) = &mut self.picture {
                picture.push(id, &recorded);
            }
        }
        Ok(())
    }
}
