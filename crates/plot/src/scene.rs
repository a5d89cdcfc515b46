//! A picture as a list of shapes, in points from its top left corner.

/// Red, green, blue and opacity.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Color(pub(crate) u8, pub(crate) u8, pub(crate) u8, pub(crate) u8);

impl Color {
    pub(crate) const INK: Self = Self(0x22, 0x27, 0x2e, 0xff);
    pub(crate) const FAINT_INK: Self = Self(0x5c, 0x65, 0x70, 0xff);
    pub(crate) const FRAME: Self = Self(0x9a, 0xa2, 0xab, 0xff);
    pub(crate) const GRID: Self = Self(0xe9, 0xec, 0xef, 0xff);
    pub(crate) const ALARM: Self = Self(0xc6, 0x28, 0x28, 0xff);

    pub(crate) fn with_opacity(self, opacity: u8) -> Self {
        Self(self.0, self.1, self.2, opacity)
    }
}

/// The colours of groups and lines. Neighbours differ in more than red against green.
pub(crate) const PALETTE: [Color; 8] = [
    Color(0x17, 0x5d, 0xa8, 0xff),
    Color(0xe0, 0x6c, 0x10, 0xff),
    Color(0x0f, 0x94, 0x7a, 0xff),
    Color(0x8e, 0x44, 0xad, 0xff),
    Color(0xb8, 0x94, 0x00, 0xff),
    Color(0x3a, 0xa6, 0xdc, 0xff),
    Color(0xd1, 0x4d, 0x8b, 0xff),
    Color(0x4d, 0x4d, 0x4d, 0xff),
];

pub(crate) type Point = (f32, f32);

#[derive(Clone, Copy)]
pub(crate) struct Rect {
    pub(crate) left: f32,
    pub(crate) top: f32,
    pub(crate) right: f32,
    pub(crate) bottom: f32,
}

impl Rect {
    pub(crate) fn corners(self) -> Vec<Point> {
        vec![(self.left, self.top), (self.right, self.top), (self.right, self.bottom), (self.left, self.bottom)]
    }
}

/// How text lies against its point, which is on its baseline.
#[derive(Clone, Copy, PartialEq, Eq)]
pub(crate) enum Anchor {
    Start,
    Middle,
    End,
    /// Centred, and read from the bottom up.
    Upwards,
}

pub(crate) struct Text {
    pub(crate) text: String,
    pub(crate) at: Point,
    pub(crate) anchor: Anchor,
    pub(crate) size: f32,
    pub(crate) color: Color,
}

/// A grid of one colour in many opacities, row by row from the top.
pub(crate) struct Shading {
    pub(crate) place: Rect,
    pub(crate) color: Color,
    pub(crate) columns: usize,
    pub(crate) opacities: Vec<u8>,
}

pub(crate) enum Shape {
    /// Lines through each run of points, with round ends and joints.
    Lines {
        runs: Vec<Vec<Point>>,
        width: f32,
        color: Color,
    },
    /// Upright strokes of one length, each centred on a point.
    Marks {
        centres: Vec<Point>,
        width: f32,
        height: f32,
        color: Color,
    },
    /// Filled polygons.
    Areas {
        outlines: Vec<Vec<Point>>,
        color: Color,
    },
    Shading(Shading),
    Text(Text),
}

/// Shapes on white, from the back to the front.
pub(crate) struct Scene {
    pub(crate) width: f32,
    pub(crate) height: f32,
    pub(crate) shapes: Vec<Shape>,
}
