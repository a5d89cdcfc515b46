//! Ranges with round ticks in readable units.

use saltate_units::{Dimension, best_unit};

/// The scale and name of the unit to show a value in, with symbols where a model has to spell the unit out.
pub(crate) fn unit_for(value: f64, dimension: Dimension) -> (f64, String) {
    let (scale, name) = best_unit(value, dimension);
    let symbols = [("second", "s"), ("volt", "V"), ("amp", "A"), ("siemens", "S"), ("**2", "²"), ("**3", "³")];
    (scale, symbols.iter().fold(name, |name, (word, symbol)| name.replace(word, symbol)))
}

/// A range of SI values, and how it is labelled.
pub(crate) struct Axis {
    low: f64,
    high: f64,
    pub(crate) label: String,
    pub(crate) ticks: Vec<(f64, String)>,
}

impl Axis {
    /// An axis from `low` to a larger `high`, with about `ticks` ticks.
    pub(crate) fn new(name: &str, dimension: Dimension, low: f64, high: f64, ticks: usize) -> Self {
        let (scale, unit) = unit_for(low.abs().max(high.abs()), dimension);
        let label = if unit.is_empty() { name.to_owned() } else { format!("{name} ({unit})") };
        let step = round_step((high - low) / scale / ticks as f64);
        Self { low, high, label, ticks: multiples(low / scale, high / scale, step, scale) }
    }

    /// An axis that holds finite values with some room around them.
    pub(crate) fn around(name: &str, dimension: Dimension, low: f64, high: f64) -> Self {
        let size = low.abs().max(high.abs());
        let room = match high - low {
            _ if size < 1e-290 => 1.0,
            // Ticks could not tell apart values this close.
            span if span < size * 1e-5 => size * 0.05,
            span => span * 0.06,
        };
        Self::new(name, dimension, low - room, high + room, 4)
    }

    /// An axis with a row for each index of a group.
    pub(crate) fn indices(size: usize) -> Self {
        let (low, high) = (-0.5, size.max(1) as f64 - 0.5);
        let ticks = multiples(0.0, high, round_step((high / 4.0).max(1.0)), 1.0);
        Self { low, high, label: "index".into(), ticks }
    }

    /// How far along the axis a value is, from 0 to 1.
    pub(crate) fn fraction(&self, value: f64) -> f32 {
        ((value - self.low) / (self.high - self.low)).clamp(0.0, 1.0) as f32
    }
}

/// The nearest of 1, 2 and 5 times a power of ten.
fn round_step(rough: f64) -> f64 {
    let decade = 10_f64.powf(rough.log10().floor());
    let choices = [(1.45, 1.0), (3.2, 2.0), (7.1, 5.0)];
    decade * choices.iter().find(|(below, _)| rough / decade < *below).map_or(10.0, |&(_, factor)| factor)
}

fn multiples(low: f64, high: f64, step: f64, scale: f64) -> Vec<(f64, String)> {
    if !step.is_normal() {
        return Vec::new();
    }
    let decade = |value: f64| (value.log10() + 1e-9).floor() as i32;
    let (largest, finest) = (decade(low.abs().max(high.abs())), decade(step));
    let text = |value: f64| match value {
        0.0 => "0".into(),
        _ if (-3..7).contains(&largest) => format!("{value:.0$}", (-finest).max(0) as usize),
        _ => format!("{value:.0$e}", (largest - finest).max(0) as usize),
    };
    let counts = (low / step - 1e-6).ceil() as i64..=(high / step + 1e-6).floor() as i64;
    counts.map(|count| count as f64 * step).map(|value| (value * scale, text(value).replace('-', "−"))).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn shown(axis: &Axis) -> String {
        axis.ticks.iter().fold(format!("{}:", axis.label), |all, (_, text)| format!("{all} {text}"))
    }

    #[test]
    fn ticks_are_round_in_readable_units() {
        assert_eq!(shown(&Axis::around("v", Dimension::VOLT, -0.07, -0.05)), "v (mV): −70 −65 −60 −55 −50");
        assert_eq!(shown(&Axis::new("t", Dimension::SECOND, 0.0, 0.3, 3)), "t (ms): 0 100 200 300");
        assert_eq!(shown(&Axis::new("t", Dimension::SECOND, 0.0, 2.0, 2)), "t (s): 0 1 2");
        assert_eq!(shown(&Axis::around("x", Dimension::NONE, 0.0, 0.0)), "x: −1.0 −0.5 0 0.5 1.0");
        assert_eq!(shown(&Axis::around("x", Dimension::NONE, 0.0, 7e299)), "x: 0 2e299 4e299 6e299");
        assert_eq!([shown(&Axis::indices(1)), shown(&Axis::indices(3))], ["index: 0", "index: 0 1 2"]);
    }
}
