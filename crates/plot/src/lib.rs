//! Pictures of a run: spike rasters, population rates and traces, as PNG or SVG.
//!
//! A [`Plot`] takes data in pieces and keeps only what a picture can show, so its memory does not grow with the run.
//! It is laid out as a list of shapes, which each format then draws.
//!
//! ```
//! use saltate_plot::{Format, Plot};
//! use saltate_units::Dimension;
//!
//! let mut plot = Plot::new("two cells", 1e-4);
//! let spikes = plot.add_spikes("P", 2);
//! let v = plot.add_trace("P", "v", Dimension::VOLT, &[0, 1]);
//! plot.push_spikes(spikes, [(0.001, 1), (0.002, 0)]);
//! plot.push_sample(v, 0.0, &[-0.065, -0.060]);
//! plot.push_sample(v, 0.001, &[-0.064, -0.050]);
//! let svg = String::from_utf8(plot.render(0.003, Format::Svg)?).unwrap();
//! assert!(svg.contains("v (mV)") && svg.contains("time (ms)"));
//! # Ok::<(), saltate_diagnostics::Diagnostic>(())
//! ```
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod axis;
mod bins;
mod figure;
mod file;
mod font;
mod render;
mod scene;
mod spikes;
#[cfg(test)]
mod tests;
mod trace;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_units::Dimension;

use figure::Figure;
pub use file::{Format, PlotFile};
use font::Font;
use spikes::Spikes;
use trace::Trace;

/// The most groups whose spikes are drawn, each in a colour of its own.
const MOST_RASTERS: usize = scene::PALETTE.len();

/// The most recorded variables that are drawn.
const MOST_TRACES: usize = 12;

/// What is kept of a run for its picture. Times and values are in SI units.
#[derive(Clone, Debug)]
pub struct Plot {
    title: String,
    dt: f64,
    spikes: Vec<Spikes>,
    traces: Vec<Trace>,
}

/// A group's spikes in the [`Plot`] that gave this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct SpikesId(usize);

/// A recorded variable in the [`Plot`] that gave this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct TraceId(usize);

impl Plot {
    /// An empty plot of a run with steps of `dt`. The title may be empty.
    pub fn new(title: &str, dt: f64) -> Self {
        Self { title: title.into(), dt, spikes: Vec::new(), traces: Vec::new() }
    }

    /// Adds a raster and a rate for a group of `size` elements.
    pub fn add_spikes(&mut self, group: &str, size: usize) -> SpikesId {
        self.spikes.push(Spikes::new(group, size));
        SpikesId(self.spikes.len() - 1)
    }

    /// Adds a panel for a variable that is recorded at these indices of its group.
    pub fn add_trace(&mut self, group: &str, variable: &str, dimension: Dimension, indices: &[usize]) -> TraceId {
        self.traces.push(Trace::new(group, variable, dimension, indices));
        TraceId(self.traces.len() - 1)
    }

    /// Takes spikes, each a time and an index.
    pub fn push_spikes(&mut self, id: SpikesId, spikes: impl IntoIterator<Item = (f64, usize)>) {
        if id.0 < MOST_RASTERS {
            for (time, index) in spikes {
                let step = self.step(time);
                self.spikes[id.0].push(step, index);
            }
        }
    }

    /// Takes the values of a variable at one time, one for each of its indices. Times come in order.
    pub fn push_sample(&mut self, id: TraceId, time: f64, values: &[f64]) {
        if id.0 < MOST_TRACES {
            let step = self.step(time);
            self.traces[id.0].push(step, values);
        }
    }

    /// The picture of the run from its start to `end`, the time at which it ended or was stopped.
    pub fn render(&self, end: f64, format: Format) -> Result<Vec<u8>, Diagnostic> {
        let failed = || Diagnostic::error(Kind::Io, "the plot could not be drawn");
        let font = Font::embedded().ok_or_else(failed)?;
        let (spikes, traces) = (&self.spikes, &self.traces);
        let (spikes, traces) = (&spikes[..spikes.len().min(MOST_RASTERS)], &traces[..traces.len().min(MOST_TRACES)]);
        let left_out = self.spikes.len() - spikes.len() + self.traces.len() - traces.len();
        let mut figure = Figure::new(&font, &self.title, self.dt, self.step(end).max(1));
        spikes::draw(spikes, &mut figure);
        traces.iter().for_each(|trace| trace.draw(&mut figure));
        let scene = figure.finish(left_out);
        match format {
            Format::Png => render::png(&scene, &font),
            Format::Svg => render::svg(&scene),
        }
        .ok_or_else(failed)
    }

    fn step(&self, time: f64) -> u64 {
        (time / self.dt + 0.5) as u64
    }
}
