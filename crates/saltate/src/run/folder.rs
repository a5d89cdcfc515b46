//! The layout of the output folder.

use std::collections::BTreeMap;
use std::path::Path;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_files::{Element, NpyWriter, OutputFolder};
use saltate_ir::{ArrayId, Storage};
use saltate_model::Compiled;
use saltate_plan::{EntityRef, Monitor, MonitorKind, PartId, Plan, Role};

use super::{Report, RunOptions};
use crate::Result;
use crate::failure::bytes;

/// The usual path of a variable's final values.
pub(super) fn final_path(plan: &Plan, part: PartId, name: &str) -> String {
    format!("{}/final/{name}.npy", plan.parts[part].name)
}

/// The usual path of one of a monitor's arrays.
pub(super) fn monitor_path(monitor: &Monitor, name: &str) -> String {
    format!("{}/{}/{name}.npy", monitor.name, monitor.folder())
}

/// The columns that are written after the last step. The ends of synapses are written apart from them.
pub(super) fn final_columns(plan: &Plan) -> impl Iterator<Item = ArrayId> {
    plan.columns().filter(|(_, column)| column.role == Role::Variable).map(|(id, _)| id)
}

/// The usual path of each output, with its unit.
///
/// Where two names would be one file the first keeps its name, so fixed names lead. The C++ program has this order too.
fn units(plan: &Plan) -> Vec<(String, &str)> {
    let mut finals = Vec::new();
    for part in plan.parts.keys().filter(|&part| plan.synapses(part).is_some()) {
        finals.extend([(part, "i", "1"), (part, "j", "1")]);
    }
    finals.extend(final_columns(plan).map(|id| plan.column(id)).map(|it| (it.part, &*it.name, &*it.unit)));
    finals.sort_by_key(|&(part, ..)| part);

    let mut files: Vec<_> = finals.into_iter().map(|(part, name, unit)| (final_path(plan, part, name), unit)).collect();
    for monitor in plan.monitors.values() {
        let fixed: &[_] = match monitor.kind {
            MonitorKind::State { .. } => &[("t", "second")],
            MonitorKind::Event { .. } => &[("i", "1"), ("t", "second")],
            MonitorKind::Rate { .. } => &[("rate", "hertz"), ("t", "second")],
        };
        let variables = monitor.variables.iter().map(|(name, column)| (&**name, &*plan.column(*column).unit));
        files.extend(fixed.iter().copied().chain(variables).map(|(name, unit)| (monitor_path(monitor, name), unit)));
    }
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
    pub fn open(root: &Path, plan: &Plan, options: &RunOptions, report: &mut Report) -> Result<Self> {
        let mut out = Self { folder: OutputFolder::open(root)?, units: BTreeMap::new(), renamed: BTreeMap::new() };
        for (usual, unit) in units(plan) {
            let path = out.folder.place(&usual)?;
            out.folder.check_name(&path)?;
            if path != usual {
                out.renamed.insert(usual, path.clone());
            }
            out.units.insert(path, unit.to_owned());
        }
        if options.out.is_some() {
            options.warn(report, out.renamed.iter().map(|(usual, path)| renamed_warning(usual, path)).collect());
        }
        Ok(out)
    }

    /// Where the output with a usual path is.
    pub fn path<'a>(&'a self, usual: &'a str) -> &'a str {
        self.renamed.get(usual).map_or(usual, |path| path)
    }

    /// Stages the output with a usual path.
    pub fn create<T: Element>(&self, usual: &str, width: Option<usize>) -> Result<NpyWriter<T>, Diagnostic> {
        self.folder.create_npy(self.path(usual), width)
    }

    /// Refuses traces that the disk cannot hold, for a run of so many steps of the main clock.
    pub fn check_room(&self, compiled: &Compiled, report: &Report, steps: u64) -> Result<(), Diagnostic> {
        let plan = &compiled.plan;
        let (end, tolerance) = (steps as f64 * plan.dt(), plan.time_tolerance());
        let mut sizes = Vec::new();
        for (id, monitor) in &plan.monitors {
            let ticks = plan.clocks[monitor.clock].first_tick_from(end, tolerance);
            let (rows, row_bytes) = match &monitor.kind {
                MonitorKind::State { indices, every } => {
                    let width = indices.as_ref().map_or(report.parts[monitor.part.index()].size, |it| it.len());
                    let types = monitor.variables.iter().map(|&(_, column)| plan.column(column).storage.ty());
                    (ticks.div_ceil(*every), width * types.map(|ty| Storage::of(ty).bytes()).sum::<usize>())
                }
                MonitorKind::Rate { .. } => (ticks, size_of::<f64>()),
                MonitorKind::Event { .. } => continue,
            };
            sizes.push((rows.saturating_mul((size_of::<f64>() + row_bytes) as u64), id));
        }
        let needed = sizes.iter().fold(0_u64, |sum, (size, _)| sum.saturating_add(*size));
        match (sizes.iter().max(), fs4::available_space(self.folder.staging_path())) {
            (Some(&(_, largest)), Ok(available)) if needed > available => {
                let message = format!("the traces need {} of disk, and there is {}", bytes(needed), bytes(available));
                let error = Diagnostic::error(Kind::Limit, message).at(compiled.monitors[largest].location.clone());
                Err(error
                    .with_help("record less with `record_indices` or `record_every`, or a monitor's `record` or `dt`"))
            }
            _ => Ok(()),
        }
    }
}

fn renamed_warning(usual: &str, path: &str) -> Diagnostic {
    Diagnostic::warning(Kind::Io, format!("`{usual}` is written as `{path}`"))
        .with_note("this file system reserves the name, or takes it for that of another result")
        .with_help("use names that differ in more than case")
}
