//! Scenes as pixels.

use tiny_skia::{
    FillRule, FilterQuality, LineCap, LineJoin, Paint, Path, PathBuilder, Pattern, Pixmap, Rect, SpreadMode, Stroke,
    Transform,
};

use crate::font::Font;
use crate::scene::{Anchor, Color, Point, Scene, Shape, Text};

/// Sharp on dense screens and in print.
const PIXELS_PER_POINT: f32 = 2.0;

/// The most points that are stroked at once. Filling a path takes time in the square of the edges that cross a row.
const LONGEST_STROKE: usize = 32;

pub(crate) fn png(scene: &Scene, font: &Font) -> Option<Vec<u8>> {
    let mut image = Pixmap::new((scene.width * PIXELS_PER_POINT) as u32, (scene.height * PIXELS_PER_POINT) as u32)?;
    image.fill(tiny_skia::Color::WHITE);
    for shape in &scene.shapes {
        draw(&mut image, shape, font);
    }
    image.encode_png().ok()
}

/// Gives `None` for a shape that covers nothing.
fn draw(image: &mut Pixmap, shape: &Shape, font: &Font) -> Option<()> {
    let zoom = Transform::from_scale(PIXELS_PER_POINT, PIXELS_PER_POINT);
    match shape {
        Shape::Lines { runs, width, color } => {
            let stroke =
                Stroke { width: *width, line_cap: LineCap::Round, line_join: LineJoin::Round, ..Stroke::default() };
            for run in runs {
                let starts = (0..run.len().saturating_sub(1)).step_by(LONGEST_STROKE);
                for piece in starts.filter_map(|start| path(&run[start..run.len().min(start + LONGEST_STROKE + 1)])) {
                    image.stroke_path(&piece, &paint(*color), &stroke, zoom, None);
                }
            }
        }
        Shape::Marks { centres, width, height, color } => {
            let paint = paint(*color);
            for (x, y) in centres {
                let mark = Rect::from_xywh(x - width / 2.0, y - height / 2.0, *width, *height)?.transform(zoom)?;
                image.fill_rect(mark, &paint, Transform::identity(), None);
            }
        }
        Shape::Areas { outlines, color } => {
            for outline in outlines.iter().filter_map(|outline| path(outline)) {
                image.fill_path(&outline, &paint(*color), FillRule::Winding, zoom, None);
            }
        }
        Shape::Shading(shading) => {
            let (cells, place) = (super::pixels_of(shading)?, shading.place);
            let place = Rect::from_ltrb(place.left, place.top, place.right, place.bottom)?;
            let stretch =
                Transform::from_scale(place.width() / cells.width() as f32, place.height() / cells.height() as f32)
                    .post_translate(place.left(), place.top());
            let shader = Pattern::new(cells.as_ref(), SpreadMode::Pad, FilterQuality::Nearest, 1.0, stretch);
            image.fill_rect(place, &Paint { shader, ..Paint::default() }, zoom, None);
        }
        Shape::Text(Text { text, at: (x, y), anchor, size, color }) => {
            let (before, degrees) = match anchor {
                Anchor::Start => (0.0, 0.0),
                Anchor::Middle => (0.5, 0.0),
                Anchor::End => (1.0, 0.0),
                Anchor::Upwards => (0.5, -90.0),
            };
            let place =
                zoom.pre_translate(*x, *y).pre_rotate(degrees).pre_translate(-before * font.width(text, *size), 0.0);
            image.fill_path(&font.outline(text, *size)?, &paint(*color), FillRule::Winding, place, None);
        }
    }
    Some(())
}

fn path(points: &[Point]) -> Option<Path> {
    let (&(x, y), rest) = points.split_first()?;
    let mut path = PathBuilder::new();
    path.move_to(x, y);
    rest.iter().for_each(|&(x, y)| path.line_to(x, y));
    path.finish()
}

fn paint(Color(red, green, blue, opacity): Color) -> Paint<'static> {
    let mut paint = Paint::default();
    paint.set_color_rgba8(red, green, blue, opacity);
    paint
}
