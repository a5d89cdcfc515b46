//! Feeding a run's results to its plot.

use std::path::Path;

use saltate_diagnostics::Diagnostic;
use saltate_model::Compiled;
use saltate_plan::{Clock, EntityRef, MonitorId, MonitorKind, Plan, PrimaryMap, TypedVec};
use saltate_plot::{Plot, PlotFile, SpikesId, TraceId};
use saltate_runtime::Recorded;
use saltate_units::Dimension;

use super::Report;

pub(super) struct Picture {
    file: PlotFile,
    plot: Plot,
    panels: PrimaryMap<MonitorId, Panels>,
}

/// What shows a monitor. The variables of events are not drawn.
enum Panels {
    Raster(SpikesId),
    Traces(Vec<TraceId>),
}

impl Picture {
    /// Checks that the file can be written.
    pub fn new(path: &Path, title: &str, plan: &Plan) -> Result<Self, Diagnostic> {
        let shortest_dt = plan.clocks.values().filter_map(Clock::dt).fold(f64::INFINITY, f64::min);
        Ok(Self { file: PlotFile::new(path)?, plot: Plot::new(title, shortest_dt), panels: PrimaryMap::new() })
    }

    /// Lays the panels out, once the report has the size of each part.
    pub fn lay_out(&mut self, compiled: &Compiled, report: &Report) {
        for (id, monitor) in &compiled.plan.monitors {
            let panels = match &monitor.kind {
                MonitorKind::Event { span, .. } => {
                    Panels::Raster(self.plot.add_spikes(&monitor.name, span.range().len()))
                }
                MonitorKind::Rate { .. } => {
                    Panels::Traces(vec![self.plot.add_trace(&monitor.name, "rate", Dimension::HERTZ, &[0])])
                }
                MonitorKind::State { indices, .. } => {
                    let indices: Vec<usize> = match indices {
                        Some(indices) => indices.iter().map(|&index| index as usize).collect(),
                        None => (0..report.parts[monitor.part.index()].size).collect(),
                    };
                    let variables = monitor.variables.iter().zip(&compiled.monitors[id].shapes);
                    let traces = variables
                        .map(|((name, _), shape)| self.plot.add_trace(&monitor.name, name, shape.dimension, &indices));
                    Panels::Traces(traces.collect())
                }
            };
            self.panels.push(panels);
        }
    }

    /// Takes a piece of what a monitor has recorded.
    pub fn push(&mut self, monitor: MonitorId, recorded: &Recorded) {
        if let Panels::Raster(_) = self.panels[monitor] {
            return self.push_spikes(monitor, recorded.events().map(|(time, index)| (time, index as usize)));
        }
        for (trace, values) in recorded.values.iter().enumerate() {
            self.push_rows(monitor, trace, &recorded.times, values);
        }
    }

    pub fn push_spikes(&mut self, monitor: MonitorId, spikes: impl Iterator<Item = (f64, usize)>) {
        if let Panels::Raster(raster) = self.panels[monitor] {
            self.plot.push_spikes(raster, spikes);
        }
    }

    /// Takes a row of one trace for each time.
    pub fn push_rows(&mut self, monitor: MonitorId, trace: usize, times: &[f64], values: &TypedVec) {
        let Panels::Traces(traces) = &self.panels[monitor] else { return };
        let (width, mut values) = (values.len() / times.len().max(1), values.iter().map(|value| value.to_f64()));
        let mut row = Vec::with_capacity(width);
        for &time in times {
            row.clear();
            row.extend(values.by_ref().take(width));
            self.plot.push_sample(traces[trace], time, &row);
        }
    }

    pub fn save(&self, report: &Report) -> Result<(), Diagnostic> {
        self.file.save(&self.plot, report.duration.si())
    }
}
