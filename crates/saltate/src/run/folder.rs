//! The layout of the output folder, and writing it piece by piece.

use std::collections::BTreeMap;
use std::path::Path;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_files::{Element, NpyWriter, OutputFolder};
use saltate_ir::Type;
use saltate_model::Compiled;
use saltate_plan::{Given, PartId, PartKind, Role};
use saltate_runtime::{ColumnView, Spikes, Traces};

use super::{Report, RunOptions};
use crate::program::bytes;
use crate::{Result, Simulation};

/// How many values are converted at a time, so that nothing is held twice.
const PIECE: usize = 1 << 14;

/// The path of an output in its folder.
fn path(compiled: &Compiled, part: PartId, kind: &str, name: &str) -> String {
    format!("{}/{kind}/{name}.npy", compiled.plan.parts[part].name)
}

/// Each output of a model, with its unit. Where names clash the first stays, so the fixed names of a folder lead.
fn units(compiled: &Compiled, report: &Report) -> Vec<(String, String)> {
    let mut files = Vec::new();
    let mut add = |part: PartId, kind: &str, name: &str, unit: &str| {
        files.push((path(compiled, part, kind, name), unit.to_owned()))
    };
    for (id, (part, info)) in compiled.plan.parts.iter().zip(&compiled.parts).enumerate() {
        if matches!(part.kind, PartKind::Synapses(_)) {
            ["i", "j"].iter().for_each(|name| add(id, "final", name, "1"));
        }
        if report.parts[id].spikes.is_some() {
            [("i", "1"), ("t", "second")].iter().for_each(|(name, unit)| add(id, "spikes", name, unit));
        }
        if let Some(recording) = &part.recording {
            add(id, "trace", "t", "second");
            (recording.traces.iter().zip(&info.traces))
                .for_each(|((name, _), shape)| add(id, "trace", name, &shape.dimension.to_string()));
        }
    }
    for column in compiled.plan.columns.iter().filter(|column| column.role == Role::Variable) {
        add(column.part, "final", &column.name, &column.unit);
    }
    let order: BTreeMap<&str, usize> = compiled.plan.parts.iter().map(|part| &*part.name).zip(0..).collect();
    files.sort_by_key(|(path, _)| path.split('/').next().map(|part| order[part]));
    files
}

/// An output folder, and the files that a run will write there.
pub(super) struct Output {
    pub folder: OutputFolder,
    /// The unit of each file, by its path.
    pub units: BTreeMap<String, String>,
    /// The files that cannot have their usual paths on this file system, with the paths that they have.
    pub renamed: BTreeMap<String, String>,
}

impl Output {
    /// Opens the folder, and finds now whatever would stop the results from being written later.
    pub fn open(root: &Path, compiled: &Compiled, options: &RunOptions, report: &mut Report) -> Result<Self> {
        let mut out = Self { folder: OutputFolder::open(root)?, units: BTreeMap::new(), renamed: BTreeMap::new() };
        for (wanted, unit) in units(compiled, report) {
            let path = out.folder.place(&wanted)?;
            out.folder.check_name(&path)?;
            if path != wanted {
                out.renamed.insert(wanted, path.clone());
            }
            out.units.insert(path, unit);
        }
        if options.out.is_some() {
            options.warn(report, out.renamed.iter().map(|(wanted, path)| renamed_warning(wanted, path)).collect());
        }
        Ok(out)
    }

    /// The path of an output in the folder.
    pub fn path(&self, compiled: &Compiled, part: PartId, kind: &str, name: &str) -> String {
        let wanted = path(compiled, part, kind, name);
        self.renamed.get(&wanted).cloned().unwrap_or(wanted)
    }
}

fn renamed_warning(wanted: &str, path: &str) -> Diagnostic {
    Diagnostic::warning(Kind::Io, format!("`{wanted}` is written as `{path}`"))
        .with_note("this file system reserves the name, or takes it for that of another result")
        .with_help("use names that differ in more than case")
}

/// Refuses a recording that the disk cannot hold.
pub(super) fn check_room(
    folder: &OutputFolder,
    compiled: &Compiled,
    report: &Report,
    steps: u64,
) -> Result<(), Diagnostic> {
    let size_of = |part: PartId| {
        let recording = compiled.plan.parts[part].recording.as_ref()?;
        let width = recording.indices.as_ref().map_or(report.parts[part].size, Vec::len);
        let cell: usize =
            compiled.parts[part].traces.iter().map(|shape| saltate_ir::Storage::of(shape.ty).bytes()).sum();
        Some((((8 + width * cell) as u64).saturating_mul(steps.div_ceil(recording.every)), part))
    };
    let sizes: Vec<(u64, PartId)> = (0..compiled.parts.len()).filter_map(size_of).collect();
    let needed = sizes.iter().fold(0_u64, |sum, (size, _)| sum.saturating_add(*size));
    match (sizes.iter().max(), fs4::available_space(folder.staging_path())) {
        (Some(&(_, part)), Ok(available)) if needed > available => {
            let message = format!("the traces need {} of disk, and there is {}", bytes(needed), bytes(available));
            let error = Diagnostic::error(Kind::Limit, message).at(compiled.parts[part].record.clone());
            Err(error.with_help("record less with `record_indices` or `record_every`"))
        }
        _ => Ok(()),
    }
}

enum TraceWriter {
    Boolean(NpyWriter<bool>),
    Integer(NpyWriter<i64>),
    Float(NpyWriter<f64>),
}

/// The files of one part that grow during a run.
pub(super) struct PartWriter {
    spikes: Option<(NpyWriter<i64>, NpyWriter<f64>)>,
    spike_count: usize,
    times: Option<NpyWriter<f64>>,
    traces: Vec<TraceWriter>,
    rows: usize,
}

impl PartWriter {
    pub fn new(out: &Output, simulation: &Simulation, part: PartId, can_spike: bool) -> Result<Self> {
        let (folder, compiled) = (&out.folder, &simulation.compiled);
        let file = |kind: &str, name: &str| out.path(compiled, part, kind, name);
        let mut writer = Self { spikes: None, spike_count: 0, times: None, traces: Vec::new(), rows: 0 };
        if can_spike {
            writer.spikes =
                Some((folder.create_npy(&file("spikes", "i"), None)?, folder.create_npy(&file("spikes", "t"), None)?));
        }
        if let Some(recording) = &compiled.plan.parts[part].recording {
            writer.times = Some(folder.create_npy(&file("trace", "t"), None)?);
            let width = Some(simulation.running.traces(part).width);
            for ((name, _), shape) in recording.traces.iter().zip(&compiled.parts[part].traces) {
                writer.traces.push(match shape.ty {
                    Type::Boolean => TraceWriter::Boolean(folder.create_npy(&file("trace", name), width)?),
                    Type::Integer => TraceWriter::Integer(folder.create_npy(&file("trace", name), width)?),
                    Type::Float => TraceWriter::Float(folder.create_npy(&file("trace", name), width)?),
                });
            }
        }
        Ok(writer)
    }

    pub fn append(&mut self, simulation: &Simulation, spikes: &Spikes, traces: &Traces) -> Result<(), Diagnostic> {
        if let Some((indices, times)) = &mut self.spikes {
            append(indices, spikes.indices.iter().map(|&index| index.into()))?;
            append(times, spikes.iter().map(|(step, _)| simulation.seconds(step)))?;
            self.spike_count += spikes.len();
        }
        if let Some(times) = &mut self.times {
            append(times, traces.steps.iter().map(|&step| simulation.seconds(step)))?;
            self.rows += traces.steps.len();
        }
        self.traces.iter_mut().zip(&traces.values).try_for_each(|pair| match pair {
            (TraceWriter::Boolean(writer), Given::Boolean(values)) => writer.append(values),
            (TraceWriter::Integer(writer), Given::Integer(values)) => writer.append(values),
            (TraceWriter::Float(writer), Given::Float(values)) => writer.append(values),
            _ => unreachable!("a trace has the type of its column"),
        })
    }

    pub fn finish(self) -> Result<(), Diagnostic> {
        if let Some((indices, times)) = self.spikes {
            indices.finish(self.spike_count)?;
            times.finish(self.spike_count)?;
        }
        self.times.map_or(Ok(()), |times| times.finish(self.rows))?;
        self.traces.into_iter().try_for_each(|writer| match writer {
            TraceWriter::Boolean(writer) => writer.finish(self.rows),
            TraceWriter::Integer(writer) => writer.finish(self.rows),
            TraceWriter::Float(writer) => writer.finish(self.rows),
        })
    }
}

fn append<T: Element>(writer: &mut NpyWriter<T>, mut values: impl Iterator<Item = T>) -> Result<(), Diagnostic> {
    let mut piece = Vec::new();
    loop {
        piece.clear();
        piece.extend(values.by_ref().take(PIECE));
        if piece.is_empty() {
            return Ok(());
        }
        writer.append(&piece)?;
    }
}

/// Writes every variable as it is now, and the ends of the synapses.
pub(super) fn write_final(out: &Output, simulation: &Simulation) -> Result<(), Diagnostic> {
    let (folder, compiled, running) = (&out.folder, &simulation.compiled, &simulation.running);
    for (id, column) in compiled.plan.columns.iter().enumerate().filter(|(_, column)| column.role == Role::Variable) {
        let (name, array) =
            (out.path(compiled, column.part, "final", &column.name), running.column(saltate_ir::ArrayId::new(id)));
        write_if::<f64>(folder, &name, &array)
            .and(write_if::<i64>(folder, &name, &array))
            .and(write_if::<bool>(folder, &name, &array))?;
    }
    for part in
        (0..compiled.parts.len()).filter(|&part| matches!(compiled.plan.parts[part].kind, PartKind::Synapses(_)))
    {
        let ends: [(&str, &mut dyn Iterator<Item = u32>); 2] =
            [("i", &mut running.sources(part)), ("j", &mut running.targets(part))];
        for (name, ends) in ends {
            let mut writer = folder.create_npy(&out.path(compiled, part, "final", name), None)?;
            append(&mut writer, ends.map(i64::from))?;
            writer.finish(running.size(part))?;
        }
    }
    Ok(())
}

fn write_if<T: Element + saltate_ir::Cell>(
    folder: &OutputFolder,
    name: &str,
    column: &ColumnView<'_>,
) -> Result<(), Diagnostic> {
    let Some(values) = column.stored.as_slice::<T>() else { return Ok(()) };
    let Some(places) = column.places else { return folder.write_npy(name, values) };
    let mut writer = folder.create_npy(name, None)?;
    append(&mut writer, places.iter().map(|&place| values[place as usize]))?;
    writer.finish(values.len())
}
