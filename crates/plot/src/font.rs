//! DejaVu Sans, which is built in so that no system font is needed.

use tiny_skia::{Path, PathBuilder, Transform};
use ttf_parser::{Face, GlyphId, OutlineBuilder};

pub(crate) struct Font(Face<'static>);

impl Font {
    pub(crate) fn embedded() -> Option<Self> {
        Face::parse(dejavu::sans::regular(), 0).ok().map(Self)
    }

    pub(crate) fn width(&self, text: &str, size: f32) -> f32 {
        self.glyphs(text).map(|(_, advance)| advance).sum::<f32>() * self.scale(size)
    }

    /// The outline of text that starts at the origin, with y growing downwards.
    pub(crate) fn outline(&self, text: &str, size: f32) -> Option<Path> {
        let mut pen = Pen { path: PathBuilder::new(), x: 0.0 };
        for (glyph, advance) in self.glyphs(text) {
            self.0.outline_glyph(glyph, &mut pen);
            pen.x += advance;
        }
        pen.path.finish()?.transform(Transform::from_scale(self.scale(size), -self.scale(size)))
    }

    /// Text as it can be shown in `room`: cut short if it is wider, and with a mark for what no format can hold.
    pub(crate) fn fit(&self, text: &str, size: f32, room: f32) -> String {
        let (mut fitted, mut left) = (String::new(), room);
        for (count, c) in text.chars().enumerate() {
            let c = if c.is_control() || matches!(c, '\u{fffe}' | '\u{ffff}') { '\u{fffd}' } else { c };
            left -= self.width(c.encode_utf8(&mut [0; 4]), size);
            // Some characters have no width.
            if left < 0.0 || count as f32 > room {
                fitted.pop();
                return fitted + "…";
            }
            fitted.push(c);
        }
        fitted
    }

    fn glyphs(&self, text: &str) -> impl Iterator<Item = (GlyphId, f32)> {
        let glyphs = text.chars().map(|c| self.0.glyph_index(c).unwrap_or_default());
        glyphs.map(|glyph| (glyph, self.0.glyph_hor_advance(glyph).unwrap_or(0).into()))
    }

    fn scale(&self, size: f32) -> f32 {
        size / f32::from(self.0.units_per_em())
    }
}

/// Adds glyphs to a path, each moved right by `x`.
struct Pen {
    path: PathBuilder,
    x: f32,
}

impl OutlineBuilder for Pen {
    fn move_to(&mut self, x: f32, y: f32) {
        self.path.move_to(self.x + x, y);
    }

    fn line_to(&mut self, x: f32, y: f32) {
        self.path.line_to(self.x + x, y);
    }

    fn quad_to(&mut self, x1: f32, y1: f32, x: f32, y: f32) {
        self.path.quad_to(self.x + x1, y1, self.x + x, y);
    }

    fn curve_to(&mut self, x1: f32, y1: f32, x2: f32, y2: f32, x: f32, y: f32) {
        self.path.cubic_to(self.x + x1, y1, self.x + x2, y2, self.x + x, y);
    }

    fn close(&mut self) {
        self.path.close();
    }
}
