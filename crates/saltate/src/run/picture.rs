//! Feeding a run's results to its plot.

use std::path::Path;

use saltate_diagnostics::Diagnostic;
use saltate_model::Compiled;
use saltate_plan::{Given, PartId};
use saltate_plot::{Plot, PlotFile, SpikesId, TraceId};

use super::Report;

pub(super) struct Picture {
    file: PlotFile,
    plot: Plot,
    /// For each part, its raster and its traces.
    panels: Vec<(Option<SpikesId>, Vec<TraceId>)>,
}

impl Picture {
    /// Checks that the file can be written.
    pub fn new(path: &Path, title: &str, dt: f64) -> Result<Self, Diagnostic> {
        Ok(Self { file: PlotFile::new(path)?, plot: Plot::new(title, dt), panels: Vec::new() })
    }

    /// Lays the panels out, once the report has the size of each part.
    pub fn lay_out(&mut self, compiled: &Compiled, report: &Report) {
        for ((part, info), outcome) in compiled.plan.parts.iter().zip(&compiled.parts).zip(&report.parts) {
            let raster = outcome.spikes.map(|_| self.plot.add_spikes(&part.name, outcome.size));
            let mut traces = Vec::new();
            if let Some(recording) = &part.recording {
                let indices: Vec<usize> = match &recording.indices {
                    Some(indices) => indices.iter().map(|&index| index as usize).collect(),
                    None => (0..outcome.size).collect(),
                };
                let named = recording.traces.iter().zip(&info.traces);
                traces.extend(
                    named.map(|((name, _), shape)| self.plot.add_trace(&part.name, name, shape.dimension, &indices)),
                );
            }
            self.panels.push((raster, traces));
        }
    }

    pub fn push_spikes(&mut self, part: PartId, spikes: impl Iterator<Item = (f64, usize)>) {
        if let Some(raster) = self.panels[part].0 {
            self.plot.push_spikes(raster, spikes);
        }
    }

    /// Takes a row of one trace for each time.
    pub fn push_rows(&mut self, part: PartId, trace: usize, times: impl ExactSizeIterator<Item = f64>, values: &Given) {
        let (width, mut values) = (values.len() / times.len().max(1), values.iter().map(|value| value.to_f64()));
        let mut row = Vec::with_capacity(width);
        for time in times {
            row.clear();
            row.extend(values.by_ref().take(width));
            self.plot.push_sample(self.panels[part].1[trace], time, &row);
        }
    }

    pub fn save(&self, report: &Report) -> Result<(), Diagnostic> {
        self.file.save(&self.plot, report.duration.si())
    }
}
