//! Writing a simulation's monitors and final values, piece by piece, so that nothing is held twice.

use saltate_diagnostics::Diagnostic;
use saltate_files::{Element, NpyWriter};
use saltate_ir::{ArrayId, Cell, Storage, Type};
use saltate_plan::{MonitorId, MonitorKind, TypedVec};
use saltate_runtime::{ColumnView, Recorded};

use super::folder::{Output, final_columns, final_path, monitor_path};
use crate::Simulation;

/// How many values are converted at a time.
const PIECE: usize = 1 << 14;

enum TypedWriter {
    Boolean(NpyWriter<bool>),
    Integer(NpyWriter<i64>),
    Float(NpyWriter<f64>),
}

impl TypedWriter {
    fn new(out: &Output, path: &str, ty: Type, width: Option<usize>) -> Result<Self, Diagnostic> {
        Ok(match ty {
            Type::Boolean => Self::Boolean(out.create(path, width)?),
            Type::Integer => Self::Integer(out.create(path, width)?),
            Type::Float => Self::Float(out.create(path, width)?),
        })
    }

    fn append(&mut self, values: &TypedVec) -> Result<(), Diagnostic> {
        match (self, values) {
            (Self::Boolean(writer), TypedVec::Boolean(values)) => writer.append(values),
            (Self::Integer(writer), TypedVec::Integer(values)) => writer.append(values),
            (Self::Float(writer), TypedVec::Float(values)) => writer.append(values),
            _ => unreachable!("what is recorded has the type of its column"),
        }
    }

    fn finish(self, rows: usize) -> Result<(), Diagnostic> {
        match self {
            Self::Boolean(writer) => writer.finish(rows),
            Self::Integer(writer) => writer.finish(rows),
            Self::Float(writer) => writer.finish(rows),
        }
    }
}

/// The files of one monitor, which grow during a run.
pub(super) struct MonitorWriter {
    times: NpyWriter<f64>,
    /// Only a monitor of events has them.
    indices: Option<NpyWriter<i64>>,
    values: Vec<TypedWriter>,
    rows: usize,
}

impl MonitorWriter {
    pub fn new(out: &Output, simulation: &Simulation, id: MonitorId) -> Result<Self, Diagnostic> {
        let plan = &simulation.compiled.plan;
        let monitor = &plan.monitors[id];
        let path = |name: &str| monitor_path(monitor, name);
        let mut writer = Self { times: out.create(&path("t"), None)?, indices: None, values: Vec::new(), rows: 0 };
        let mut width = None;
        match &monitor.kind {
            MonitorKind::State { indices, .. } => {
                width = Some(indices.as_ref().map_or(simulation.running.size(monitor.part), |it| it.len()));
            }
            MonitorKind::Event { .. } => writer.indices = Some(out.create(&path("i"), None)?),
            MonitorKind::Rate { .. } => writer.values.push(TypedWriter::new(out, &path("rate"), Type::Float, None)?),
        }
        for (name, column) in &monitor.variables {
            writer.values.push(TypedWriter::new(out, &path(name), plan.column(*column).storage.ty(), width)?);
        }
        Ok(writer)
    }

    pub fn append(&mut self, recorded: &Recorded) -> Result<(), Diagnostic> {
        if let Some(indices) = &mut self.indices {
            append(indices, recorded.indices.iter().map(|&index| index.into()))?;
            append(&mut self.times, recorded.events().map(|(time, _)| time))?;
            self.rows += recorded.indices.len();
        } else {
            self.times.append(&recorded.times)?;
            self.rows += recorded.times.len();
        }
        self.values.iter_mut().zip(&recorded.values).try_for_each(|(writer, values)| writer.append(values))
    }

    pub fn finish(self) -> Result<(), Diagnostic> {
        self.times.finish(self.rows)?;
        if let Some(indices) = self.indices {
            indices.finish(self.rows)?;
        }
        self.values.into_iter().try_for_each(|writer| writer.finish(self.rows))
    }
}

/// Returns the number of values.
fn append<T: Element>(writer: &mut NpyWriter<T>, mut values: impl Iterator<Item = T>) -> Result<usize, Diagnostic> {
    let (mut piece, mut count) = (Vec::new(), 0);
    loop {
        piece.clear();
        piece.extend(values.by_ref().take(PIECE));
        if piece.is_empty() {
            return Ok(count);
        }
        writer.append(&piece)?;
        count += piece.len();
    }
}

fn write_whole<T: Element>(out: &Output, path: &str, values: impl Iterator<Item = T>) -> Result<(), Diagnostic> {
    let mut writer = out.create(path, None)?;
    let count = append(&mut writer, values)?;
    writer.finish(count)
}

/// Writes every variable as it is now, and the ends of the synapses.
pub(super) fn write_final(out: &Output, simulation: &Simulation) -> Result<(), Diagnostic> {
    let (plan, running) = (&simulation.compiled.plan, &simulation.running);
    for id in final_columns(plan) {
        write_column(out, simulation, id)?;
    }
    for part in plan.parts.keys() {
        let Some(synapses) = plan.synapses(part) else { continue };
        let (first_source, first_target) = (i64::from(synapses.first_source), i64::from(synapses.first_target));
        write_whole(out, &final_path(plan, part, "i"), running.sources(part).map(|i| i64::from(i) - first_source))?;
        write_whole(out, &final_path(plan, part, "j"), running.targets(part).map(|j| i64::from(j) - first_target))?;
    }
    Ok(())
}

fn write_column(out: &Output, simulation: &Simulation, id: ArrayId) -> Result<(), Diagnostic> {
    let (plan, view) = (&simulation.compiled.plan, &simulation.running.column(id));
    let column = plan.column(id);
    let path = &final_path(plan, column.part, &column.name);
    match column.storage {
        Storage::F64 => write_widened::<f64, f64>(out, path, view),
        Storage::F32 => write_widened::<f32, f64>(out, path, view),
        Storage::I64 => write_widened::<i64, i64>(out, path, view),
        Storage::I32 => write_widened::<i32, i64>(out, path, view),
        Storage::U32 => write_widened::<u32, i64>(out, path, view),
        Storage::Bool => write_widened::<bool, bool>(out, path, view),
    }
}

fn write_widened<T: Cell, Wide: Element + From<T>>(
    out: &Output,
    path: &str,
    column: &ColumnView<'_>,
) -> Result<(), Diagnostic> {
    let values = column.stored.as_slice::<T>().expect("a column has the storage that its plan says");
    match column.places {
        Some(places) => write_whole(out, path, places.iter().map(|&place| Wide::from(values[place as usize]))),
        None => write_whole(out, path, values.iter().map(|&value| Wide::from(value))),
    }
}
