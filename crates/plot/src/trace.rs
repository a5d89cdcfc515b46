//! Recorded variables over time.

use saltate_units::Dimension;

use crate::axis::Axis;
use crate::bins::{Bins, Summary};
use crate::figure::{Figure, Heading, Panel};
use crate::scene::{Color, PALETTE, Point, Rect, Shape};

/// Where more indices are recorded than there are colours, this many get a line, over the range of them all.
const SAMPLE_LINES: usize = 3;

/// Values are cut to this size, so that their differences are finite.
const LARGEST: f64 = 1e300;

/// All that a line needs of a stretch of values, so that no peak is lost however narrow it is.
#[derive(Clone, Copy, Debug)]
struct Envelope {
    first: f64,
    low: f64,
    high: f64,
    last: f64,
    /// Whether a value was NaN or infinite. The other fields are of the finite ones.
    is_broken: bool,
}

impl Default for Envelope {
    fn default() -> Self {
        Self { first: 0.0, low: f64::INFINITY, high: f64::NEG_INFINITY, last: 0.0, is_broken: false }
    }
}

impl Envelope {
    fn of(value: f64) -> Self {
        if !value.is_finite() {
            return Self { is_broken: true, ..Self::default() };
        }
        let value = value.clamp(-LARGEST, LARGEST);
        Self { first: value, low: value, high: value, last: value, is_broken: false }
    }

    fn has_values(&self) -> bool {
        self.low <= self.high
    }
}

impl Summary for Envelope {
    fn then(self, later: Self) -> Self {
        Self {
            first: if self.has_values() { self.first } else { later.first },
            low: self.low.min(later.low),
            high: self.high.max(later.high),
            last: if later.has_values() { later.last } else { self.last },
            is_broken: self.is_broken || later.is_broken,
        }
    }
}

/// What is kept of one recorded variable.
#[derive(Clone, Debug)]
pub(crate) struct Trace {
    group: String,
    variable: String,
    dimension: Dimension,
    recorded: usize,
    /// For each line, its place among the recorded values and its index in the group.
    lines: Vec<(usize, usize)>,
    /// A lane for all values together, then one for each line.
    envelopes: Bins<Envelope>,
    first_broken_step: Option<u64>,
}

impl Trace {
    pub(crate) fn new(group: &str, variable: &str, dimension: Dimension, indices: &[usize]) -> Self {
        let recorded = indices.len();
        let count = if recorded <= PALETTE.len() { recorded } else { SAMPLE_LINES };
        let lines = (0..count).map(|line| line * recorded / count).map(|place| (place, indices[place])).collect();
        let (group, variable, envelopes) = (group.into(), variable.into(), Bins::new(count + 1));
        Self { group, variable, dimension, recorded, lines, envelopes, first_broken_step: None }
    }

    pub(crate) fn push(&mut self, step: u64, values: &[f64]) {
        let lanes = self.envelopes.column_at(step);
        lanes[0] = values.iter().fold(lanes[0], |all, &value| all.then(Envelope::of(value)));
        for (lane, &(place, _)) in lanes[1..].iter_mut().zip(&self.lines) {
            *lane = lane.then(values.get(place).copied().map(Envelope::of).unwrap_or_default());
        }
        if lanes[0].is_broken {
            self.first_broken_step.get_or_insert(step);
        }
    }

    pub(crate) fn draw(&self, figure: &mut Figure<'_>) {
        let whole = self.envelopes.columns().fold(Envelope::default(), |whole, lanes| whole.then(lanes[0]));
        let (low, high) = if whole.has_values() { (whole.low, whole.high) } else { (0.0, 0.0) };
        let axis = Axis::around(&self.variable, self.dimension, low, high);
        let has_band = self.lines.len() < self.recorded;
        let band_color = Color::FRAME.with_opacity(80);
        let mut legend: Vec<_> = self.lines.iter().map(|(_, index)| format!("[{index}]")).zip(PALETTE).collect();
        legend.extend(has_band.then(|| (format!("range of all {}", self.recorded), band_color)));
        let alarm = self.first_broken_step.map(|step| format!("NaN or infinite, first at {}", figure.time_text(step)));
        let remark = (alarm.unwrap_or_default(), Color::ALARM);
        let heading = Heading { name: format!("{}.{}", self.group, self.variable), remark, legend };
        figure.add_panel(heading, 130.0, axis, |panel| {
            let mut shapes = Vec::new();
            if has_band {
                shapes.push(Shape::Areas { outlines: self.band(panel), color: band_color });
            }
            // The first line goes on top.
            for line in (0..self.lines.len()).rev() {
                shapes.push(Shape::Lines { runs: self.line(line + 1, panel), width: 1.1, color: PALETTE[line] });
            }
            if whole.is_broken {
                shapes.push(Shape::Areas {
                    outlines: self.broken_stretches(panel),
                    color: Color::ALARM.with_opacity(22),
                });
            }
            shapes
        });
    }

    /// The columns of a lane in which something was recorded, each with its place.
    fn lane(&self, lane: usize, panel: &Panel) -> Vec<(f32, Envelope)> {
        let width = self.envelopes.steps_per_column() as f64;
        let all = self.envelopes.columns().enumerate().map(|(at, lanes)| (panel.x(at as f64 * width), lanes[lane]));
        all.filter(|(_, envelope)| envelope.has_values() || envelope.is_broken).collect()
    }

    /// The points of a line, with gaps where it has no finite value.
    fn line(&self, lane: usize, panel: &Panel) -> Vec<Vec<Point>> {
        let points = |&(x, Envelope { first, low, high, last, .. }): &(f32, Envelope)| {
            let values = if first <= last { [first, low, high, last] } else { [first, high, low, last] };
            // Where the values just rise or fall, one point will do, and it keeps a slope from becoming stairs.
            let is_plain = values[0] == values[1] && values[2] == values[3];
            let is_gentle = (panel.y(first) - panel.y(last)).abs() < 1.0;
            values.into_iter().take(if is_plain && is_gentle { 1 } else { 4 }).map(move |value| (x, panel.y(value)))
        };
        let run = |columns: &[(f32, Envelope)]| {
            let mut run: Vec<Point> = columns.iter().flat_map(points).collect();
            run.dedup();
            // A lone point becomes a line of no length, which is drawn as a dot.
            run.resize(run.len().max(2), run[0]);
            run
        };
        finite_stretches(&self.lane(lane, panel)).map(run).collect()
    }

    fn band(&self, panel: &Panel) -> Vec<Vec<Point>> {
        let outline = |columns: &[(f32, Envelope)]| {
            let top = columns.iter().map(|(x, envelope)| (*x, panel.y(envelope.high)));
            top.chain(columns.iter().rev().map(|(x, envelope)| (*x, panel.y(envelope.low)))).collect()
        };
        finite_stretches(&self.lane(0, panel)).map(outline).collect()
    }

    fn broken_stretches(&self, panel: &Panel) -> Vec<Vec<Point>> {
        let columns = self.lane(0, panel);
        let mut starts: Vec<_> = columns.iter().map(|(x, envelope)| (*x, envelope.is_broken)).collect();
        starts.dedup_by_key(|(_, is_broken)| *is_broken);
        let ends = starts.iter().skip(1).map(|(x, _)| *x).chain([panel.place.right]);
        let broken = starts.iter().zip(ends).filter(|((_, is_broken), _)| *is_broken);
        broken.map(|(&(left, _), right)| Rect { left, right, ..panel.place }.corners()).collect()
    }
}

fn finite_stretches(columns: &[(f32, Envelope)]) -> impl Iterator<Item = &[(f32, Envelope)]> {
    columns.split(|(_, envelope)| !envelope.has_values()).filter(|stretch| !stretch.is_empty())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_peak_of_one_step_survives_merging() {
        let mut trace = Trace::new("P", "v", Dimension::VOLT, &[7]);
        for step in 0..50_000 {
            trace.push(
                step,
                &[[(33, 9.0), (35, f64::NAN)]
                    .iter()
                    .find(|(at, _)| *at == step)
                    .map_or(step as f64 / 1e3, |odd| odd.1)],
            );
        }
        let Envelope { first, low, high, last, is_broken } = trace.envelopes.columns().nth(1).unwrap()[1];
        assert_eq!((first, low, high, last, is_broken), (0.032, 0.032, 9.0, 0.063, true));
        assert_eq!(trace.first_broken_step, Some(35));
    }
}
