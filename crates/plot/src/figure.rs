//! Panels stacked above one time axis, with their frames, titles and legends.

use saltate_units::Dimension;

use crate::axis::{Axis, unit_for};
use crate::font::Font;
use crate::scene::{Anchor, Color, Point, Rect, Scene, Shape, Text};

const WIDTH: f32 = 960.0;
const LEFT: f32 = 84.0;
const RIGHT: f32 = WIDTH - 26.0;
const TITLE_SIZE: f32 = 17.0;
const HEADING_SIZE: f32 = 13.5;
const LABEL_SIZE: f32 = 12.0;
const TICK_SIZE: f32 = 11.0;
const TICK_LENGTH: f32 = 4.0;

/// The room for a panel's heading, and for the labels of the time axis below it.
const ABOVE_PANEL: f32 = 30.0;
const BELOW_PANEL: f32 = 18.0;

/// A picture that grows downwards.
pub(crate) struct Figure<'a> {
    font: &'a Font,
    dt: f64,
    /// The length of the run.
    pub(crate) steps: u64,
    time: Axis,
    bottom: f32,
    has_panels: bool,
    shapes: Vec<Shape>,
}

/// What is written above a panel.
pub(crate) struct Heading {
    pub(crate) name: String,
    pub(crate) remark: (String, Color),
    pub(crate) legend: Vec<(String, Color)>,
}

/// The place of a panel's data.
pub(crate) struct Panel {
    pub(crate) place: Rect,
    axis: Axis,
    steps: f64,
}

impl Panel {
    pub(crate) fn x(&self, step: f64) -> f32 {
        LEFT + (RIGHT - LEFT) * (step / self.steps).min(1.0) as f32
    }

    pub(crate) fn y(&self, value: f64) -> f32 {
        self.place.bottom - (self.place.bottom - self.place.top) * self.axis.fraction(value)
    }
}

impl<'a> Figure<'a> {
    pub(crate) fn new(font: &'a Font, title: &str, dt: f64, steps: u64) -> Self {
        let time = Axis::new("time", Dimension::SECOND, 0.0, steps as f64 * dt, 8);
        let mut figure = Self { font, dt, steps, time, bottom: 4.0, has_panels: false, shapes: Vec::new() };
        if !title.is_empty() {
            figure.bottom = 36.0;
            figure.text(title, (LEFT, 30.0), Anchor::Start, TITLE_SIZE, Color::INK);
        }
        figure
    }

    pub(crate) fn seconds(&self, steps: u64) -> f64 {
        steps as f64 * self.dt
    }

    /// A number of steps as a time to three digits, such as `3.2 ms`.
    pub(crate) fn time_text(&self, steps: u64) -> String {
        let (scale, unit) = unit_for(self.seconds(steps), Dimension::SECOND);
        let value = self.seconds(steps) / scale;
        format!("{} {unit}", format!("{value:.2e}").parse().unwrap_or(value))
    }

    /// Adds a panel, whose shapes `draw` gives.
    pub(crate) fn add_panel(
        &mut self,
        heading: Heading,
        height: f32,
        axis: Axis,
        draw: impl FnOnce(&Panel) -> Vec<Shape>,
    ) {
        let top = self.bottom + ABOVE_PANEL;
        let place = Rect { left: LEFT, top, right: RIGHT, bottom: top + height };
        let panel = Panel { place, axis, steps: self.steps as f64 };
        let across: Vec<_> = panel.axis.ticks.iter().map(|(value, text)| (panel.y(*value), text.clone())).collect();
        let along: Vec<_> =
            self.time.ticks.iter().map(|(time, text)| (panel.x(time / self.dt), text.clone())).collect();
        let levels = |from, to| across.iter().map(move |&(y, _)| vec![(from, y), (to, y)]);
        let uprights = |from, to| along.iter().map(move |&(x, _)| vec![(x, from), (x, to)]);

        let grid = levels(LEFT, RIGHT).chain(uprights(top, place.bottom)).collect();
        self.shapes.push(Shape::Lines { runs: grid, width: 0.8, color: Color::GRID });
        self.shapes.extend(draw(&panel));
        let mut frame = vec![vec![(LEFT, top), (LEFT, place.bottom), (RIGHT, place.bottom)]];
        frame.extend(levels(LEFT - TICK_LENGTH, LEFT).chain(uprights(place.bottom, place.bottom + TICK_LENGTH)));
        self.shapes.push(Shape::Lines { runs: frame, width: 1.0, color: Color::FRAME });

        for (y, text) in &across {
            self.text(text, (LEFT - 7.0, y + 4.0), Anchor::End, TICK_SIZE, Color::FAINT_INK);
        }
        for (x, text) in &along {
            self.text(text, (*x, place.bottom + BELOW_PANEL - 1.0), Anchor::Middle, TICK_SIZE, Color::FAINT_INK);
        }
        let label = self.font.fit(&panel.axis.label, LABEL_SIZE, height + ABOVE_PANEL);
        self.text(&label, (24.0, top + height / 2.0), Anchor::Upwards, LABEL_SIZE, Color::INK);
        self.heading(&heading, top - 8.0);
        (self.bottom, self.has_panels) = (place.bottom + BELOW_PANEL, true);
    }

    /// Labels the time axis, and says how many panels there was no room for.
    pub(crate) fn finish(mut self, left_out: usize) -> Scene {
        let (middle, baseline) = ((LEFT + RIGHT) / 2.0, self.bottom + 20.0);
        if self.has_panels {
            self.text(&self.time.label.clone(), (middle, baseline), Anchor::Middle, LABEL_SIZE, Color::INK);
        } else {
            let advice = "Nothing was recorded. Give a group a threshold, or variables to record.";
            self.text(advice, (LEFT, baseline), Anchor::Start, HEADING_SIZE, Color::FAINT_INK);
        }
        if left_out > 0 {
            let remark = format!("{} left out", counted(left_out as u64, "more panel"));
            self.text(&remark, (RIGHT, baseline), Anchor::End, TICK_SIZE, Color::FAINT_INK);
        }
        Scene { width: WIDTH, height: baseline + 14.0, shapes: self.shapes }
    }

    fn heading(&mut self, Heading { name, remark: (remark, ink), legend }: &Heading, baseline: f32) {
        const SWATCH: f32 = 14.0;
        const GAP: f32 = 12.0;
        let name = self.font.fit(name, HEADING_SIZE, 240.0);
        let remark_left = LEFT + self.font.width(&name, HEADING_SIZE) + GAP;
        self.text(&name, (LEFT, baseline), Anchor::Start, HEADING_SIZE, Color::INK);
        self.text(remark, (remark_left, baseline), Anchor::Start, TICK_SIZE, *ink);
        let room =
            (RIGHT - remark_left - self.font.width(remark, TICK_SIZE)) / legend.len() as f32 - SWATCH - 2.0 * GAP;
        let mut right = RIGHT;
        for (text, color) in legend.iter().rev() {
            let text = self.font.fit(text, TICK_SIZE, room.max(3.0 * GAP));
            self.text(&text, (right, baseline), Anchor::End, TICK_SIZE, Color::INK);
            right -= self.font.width(&text, TICK_SIZE) + GAP / 2.0;
            let runs = vec![vec![(right - SWATCH, baseline - 4.0), (right, baseline - 4.0)]];
            self.shapes.push(Shape::Lines { runs, width: 3.0, color: *color });
            right -= SWATCH + GAP;
        }
    }

    fn text(&mut self, text: &str, at: Point, anchor: Anchor, size: f32, color: Color) {
        if !text.is_empty() {
            self.shapes.push(Shape::Text(Text {
                text: self.font.fit(text, size, RIGHT - LEFT),
                at,
                anchor,
                size,
                color,
            }));
        }
    }
}

/// `1 spike`, or `12,345 spikes`.
pub(crate) fn counted(count: u64, noun: &str) -> String {
    let mut digits = count.to_string();
    for at in (1..digits.len()).rev().skip(2).step_by(3) {
        digits.insert(at, ',');
    }
    format!("{digits} {noun}{}", if count == 1 { "" } else { "s" })
}
