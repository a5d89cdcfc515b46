//! A run on a target that lives in this process.

use std::time::Instant;

use super::finite::FiniteWatch;
use super::folder::{self, Output, PartWriter};
use super::{Report, RunOptions, Watch, steps_of, summary};
use crate::{Model, Result};

/// About how many bytes of traces are gathered before they are written.
const TRACE_BUFFER: f64 = 16e6;

pub(super) fn run(model: &Model, options: &RunOptions, watch: Watch<'_>) -> Result<Report> {
    let program = model.compile(options.target)?.with_threads(options.threads);
    let compiled = &program.compiled;
    let steps = steps_of(model, compiled)?;
    let mut report = Report::new(compiled, options.target);
    options.warn(&mut report, program.warnings().to_vec());
    (report.compile_time, report.vector_bits) = (program.compile_time(), program.code.vector_bits());
    let out = options.out.as_deref().map(|out| Output::open(out, compiled, options, &mut report)).transpose()?;
    #[cfg(feature = "plot")]
    let mut picture = (options.plot.as_deref())
        .map(|path| super::picture::Picture::new(path, &model.title(), compiled.plan.dt))
        .transpose()?;

    let started = Instant::now();
    let mut simulation = program.start()?;
    report.setup_time = started.elapsed();
    let parts = 0..report.parts.len();
    parts.clone().for_each(|part| report.parts[part].size = simulation.running.size(part));
    let mut writers = Vec::new();
    if let Some(out) = &out {
        folder::check_room(&out.folder, compiled, &report, steps)?;
        for part in parts.clone() {
            writers.push(PartWriter::new(out, &simulation, part, report.parts[part].spikes.is_some())?);
        }
    }
    #[cfg(feature = "plot")]
    picture.iter_mut().for_each(|picture| picture.lay_out(compiled, &report));

    let mut finite = FiniteWatch::new(&simulation);
    let trace_bytes = parts.clone().fold(0.0, |sum, part| sum + simulation.running.trace_bytes_per_step(part));
    let (progress, run_time) =
        simulation.advance_in_pieces(steps, (1.0 + TRACE_BUFFER / trace_bytes) as u64, |simulation, progress| {
            for part in parts.clone() {
                let (spikes, traces) = (simulation.running.take_spikes(part), simulation.running.take_traces(part));
                report.parts[part].spikes = report.parts[part].spikes.map(|count| count + spikes.len() as u64);
                writers.get_mut(part).map_or(Ok(()), |writer| writer.append(simulation, &spikes, &traces))?;
                #[cfg(feature = "plot")]
                if let Some(picture) = &mut picture {
                    picture.push_spikes(
                        part,
                        spikes.iter().map(|(step, index)| (simulation.seconds(step), index as usize)),
                    );
                    for (trace, values) in traces.values.iter().enumerate() {
                        picture.push_rows(
                            part,
                            trace,
                            traces.steps.iter().map(|&step| simulation.seconds(step)),
                            values,
                        );
                    }
                }
            }
            options.warn(&mut report, finite.look(simulation, false));
            Ok(watch(progress))
        })?;
    options.warn(&mut report, finite.look(&simulation, true));
    (report.steps, report.interrupted, report.duration) = (progress.done, progress.done < steps, simulation.time());
    (report.run_time, report.threads) = (run_time, simulation.running.threads_used());

    if let Some(out) = out {
        writers.into_iter().try_for_each(PartWriter::finish)?;
        folder::write_final(&out, &simulation)?;
        summary::commit(out, model, compiled, &report)?;
    }
    #[cfg(feature = "plot")]
    picture.map_or(Ok(()), |picture| picture.save(&report))?;
    Ok(report)
}
