//! Spike rasters and population rates.

use saltate_units::Dimension;

use crate::axis::Axis;
use crate::bins::Bins;
use crate::figure::{Figure, Heading, Panel, counted};
use crate::scene::{Color, PALETTE, Rect, Shading, Shape};

/// Up to this many spikes each get a mark. More would merge into a blot, so their density is shaded instead.
const MOST_MARKS: usize = 40_000;

/// The most rows of a shaded raster, which is about its height.
const MOST_ROWS: usize = 200;

/// What is kept of one group's spikes.
#[derive(Clone, Debug)]
pub(crate) struct Spikes {
    group: String,
    size: usize,
    indices_per_row: usize,
    count: u64,
    /// The step and index of the first [`MOST_MARKS`] spikes.
    marks: Vec<(u64, usize)>,
    counts: Bins<u64>,
}

impl Spikes {
    pub(crate) fn new(group: &str, size: usize) -> Self {
        let indices_per_row = size.div_ceil(MOST_ROWS).max(1);
        let counts = Bins::new(size.div_ceil(indices_per_row));
        Self { group: group.into(), size, indices_per_row, count: 0, marks: Vec::new(), counts }
    }

    pub(crate) fn push(&mut self, step: u64, index: usize) {
        if index < self.size {
            self.count += 1;
            self.counts.column_at(step)[index / self.indices_per_row] += 1;
            if self.marks.len() < MOST_MARKS {
                self.marks.push((step, index));
            }
        }
    }

    fn draw_raster(&self, color: Color, figure: &mut Figure<'_>) {
        let is_shaded = self.count > MOST_MARKS as u64;
        let remark = format!(
            "{} from {}{}",
            counted(self.count, "spike"),
            counted(self.size as u64, "cell"),
            if is_shaded { ", darker where denser" } else { "" }
        );
        let heading = Heading { name: self.group.clone(), remark: (remark, Color::FAINT_INK), legend: Vec::new() };
        let height = (40.0 + 48.0 * (self.size.max(1) as f32).log10()).round().min(MOST_ROWS as f32);
        figure.add_panel(heading, height, Axis::indices(self.size), |panel| {
            vec![if is_shaded { self.shading(panel, color) } else { self.marks(panel, color) }]
        });
    }

    /// The fewer the spikes, the bolder their marks.
    fn marks(&self, panel: &Panel, color: Color) -> Shape {
        let Rect { left, top, right, bottom } = panel.place;
        let room_for_each = (right - left) * (bottom - top) / self.count.max(1) as f32;
        let row = (bottom - top) / self.size.max(1) as f32;
        let height = (0.75 * row).max((0.35 * room_for_each.sqrt()).clamp(1.2, 5.0));
        let width = (0.2 * room_for_each / height).clamp(0.4, 1.8);
        let centres = self.marks.iter().map(|&(step, index)| (panel.x(step as f64), panel.y(index as f64))).collect();
        Shape::Marks { centres, width, height, color }
    }

    fn shading(&self, panel: &Panel, color: Color) -> Shape {
        let (rows, columns) = (self.size.div_ceil(self.indices_per_row), self.counts.columns().len());
        let densities: Vec<f32> = (0..rows)
            .rev()
            .flat_map(|row| {
                let indices = self.indices_per_row.min(self.size - row * self.indices_per_row);
                self.counts.columns().map(move |column| column[row] as f32 / indices as f32)
            })
            .collect();
        // Not the very densest, or one volley would bleach all the rest.
        let mut occupied: Vec<f32> = densities.iter().copied().filter(|&density| density > 0.0).collect();
        let rank = occupied.len() * 97 / 100;
        let full = *occupied.select_nth_unstable_by(rank, f32::total_cmp).1;
        // The floor keeps a lone spike visible.
        let opacity = |&density: &f32| if density > 0.0 { (40.0 + 215.0 * density / full) as u8 } else { 0 };
        let right = panel.x(columns as f64 * self.counts.steps_per_column() as f64);
        let opacities = densities.iter().map(opacity).collect();
        Shape::Shading(Shading { place: Rect { right, ..panel.place }, color, columns, opacities })
    }

    /// The first step of each bin with the rate of one cell in it. The last bin also takes what is left of the run.
    fn rates(&self, bin: u64, figure: &Figure<'_>) -> Vec<(u64, f64)> {
        let last = (figure.steps / bin).max(1) - 1;
        let mut counts = vec![0; last as usize + 1];
        for (column, rows) in (0..).zip(self.counts.columns()) {
            counts[(column * self.counts.steps_per_column() / bin).min(last) as usize] += rows.iter().sum::<u64>();
        }
        let seconds = |at: u64| figure.seconds(if at == last { figure.steps - at * bin } else { bin });
        (0..).zip(counts).map(|(at, count)| (at * bin, count as f64 / self.size.max(1) as f64 / seconds(at))).collect()
    }
}

/// Draws a raster for each group, and then their rates in one panel.
pub(crate) fn draw(groups: &[Spikes], figure: &mut Figure<'_>) {
    let Some(most_spikes) = groups.iter().map(|group| group.count).max() else { return };
    for (group, color) in groups.iter().zip(PALETTE) {
        group.draw_raster(color, figure);
    }
    // Bins hold whole columns, and enough spikes to show more than chance.
    let column = groups.iter().map(|group| group.counts.steps_per_column()).max().unwrap_or(1);
    let bin = figure.steps.div_ceil((most_spikes / 20).clamp(20, 500)).next_multiple_of(column);
    let rates: Vec<_> = groups.iter().map(|group| group.rates(bin, figure)).collect();
    let highest = rates.iter().flatten().map(|&(_, rate)| rate).fold(0.0, f64::max);
    let axis = Axis::new("rate", Dimension::HERTZ, 0.0, if highest > 0.0 { 1.08 * highest } else { 1.0 }, 3);
    let legend = groups.iter().zip(PALETTE).map(|(group, color)| (group.group.clone(), color)).collect();
    let remark = format!("per cell, in bins of {}", figure.time_text(bin));
    figure.add_panel(
        Heading { name: "population rate".into(), remark: (remark, Color::FAINT_INK), legend },
        100.0,
        axis,
        |panel| {
            let mut shapes = Vec::new();
            for (rates, color) in rates.iter().zip(PALETTE) {
                let ends = rates.iter().skip(1).map(|&(step, _)| panel.x(step as f64)).chain([panel.place.right]);
                let stairs: Vec<_> = rates
                    .iter()
                    .zip(ends)
                    .flat_map(|(&(step, rate), end)| [(panel.x(step as f64), panel.y(rate)), (end, panel.y(rate))])
                    .collect();
                // Several fills would mix into mud.
                if groups.len() == 1 {
                    let Rect { left, right, bottom, .. } = panel.place;
                    let outlines = vec![[&stairs[..], &[(right, bottom), (left, bottom)]].concat()];
                    shapes.push(Shape::Areas { outlines, color: color.with_opacity(36) });
                }
                shapes.push(Shape::Lines { runs: vec![stairs], width: 1.1, color });
            }
            shapes
        },
    );
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::font::Font;

    #[test]
    fn a_steady_group_has_its_rate_in_every_bin() {
        let mut spikes = Spikes::new("P", 1000);
        (0..100_003).for_each(|step| spikes.push(step, step as usize % 1000));
        let font = Font::embedded().unwrap();
        let rates = spikes.rates(640, &Figure::new(&font, "", 1e-4, 100_003));
        assert_eq!((rates.len(), spikes.marks.len()), (156, MOST_MARKS));
        assert!(rates.iter().all(|(_, rate)| (rate - 10.0).abs() < 1e-9), "{rates:?}");
    }
}
