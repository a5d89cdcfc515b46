//! A run on a target that lives in this process.

use std::time::Instant;

use saltate_plan::EntityRef;

use super::finite::FiniteWatch;
use super::folder::Output;
use super::writers::{MonitorWriter, write_final};
use super::{Report, RunOptions, Watch, spike_monitors, steps_of, summary};
use crate::{Model, Result};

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
    #[cfg(feature = "plot")]
    let mut picture =
        options.plot.as_deref().map(|path| super::picture::Picture::new(path, &model.title(), plan)).transpose()?;

    let started = Instant::now();
    let mut simulation = program.start()?;
    report.setup_time = started.elapsed();
    for part in plan.parts.keys() {
        report.parts[part.index()].size = simulation.running.size(part);
    }
    let mut writers = Vec::new();
    if let Some(out) = &out {
        out.check_room(compiled, &report, steps)?;
        for monitor in plan.monitors.keys() {
            writers.push(MonitorWriter::new(out, &simulation, monitor)?);
        }
    }
    #[cfg(feature = "plot")]
    if let Some(picture) = &mut picture {
        picture.lay_out(compiled, &report);
    }

    let (mut finite, spike_monitors) = (FiniteWatch::new(&simulation), spike_monitors(plan));
    let bytes_per_step = plan.monitors.keys().fold(0.0, |sum, it| sum + simulation.running.recorded_bytes_per_step(it));
    let longest_piece = (1.0 + TRACE_BUFFER / bytes_per_step) as u64;
    let (progress, run_time) = simulation.advance_in_pieces(steps, longest_piece, |simulation, progress| {
        for (id, monitor) in &plan.monitors {
            let recorded = simulation.running.take_recorded(id);
            if spike_monitors.get(&monitor.part) == Some(&id) {
                *report.parts[monitor.part.index()].spikes.get_or_insert(0) += recorded.indices.len() as u64;
            }
            if let Some(writer) = writers.get_mut(id.index()) {
                writer.append(&recorded)?;
            }
            #[cfg(feature = "plot")]
            if let Some(picture) = &mut picture {
                picture.push(id, &recorded);
            }
        }
        options.warn(&mut report, finite.look(simulation, false));
        Ok(watch(progress))
    })?;
    options.warn(&mut report, finite.look(&simulation, true));
    (report.steps, report.interrupted, report.duration) = (progress.done, progress.done < steps, simulation.time());
    (report.run_time, report.threads) = (run_time, simulation.running.threads_used());

    if let Some(out) = out {
        writers.into_iter().try_for_each(MonitorWriter::finish)?;
        write_final(&out, &simulation)?;
        summary::commit(out, model, compiled, &report)?;
    }
    #[cfg(feature = "plot")]
    if let Some(picture) = picture {
        picture.save(&report)?;
    }
    Ok(report)
}
