//! Scenes as the bytes of a file.

mod png;
mod svg;

use tiny_skia::{ColorU8, Pixmap};

use crate::scene::{Color, Shading};
pub(crate) use png::png;
pub(crate) use svg::svg;

/// A shading with one pixel for each of its cells.
fn pixels_of(shading: &Shading) -> Option<Pixmap> {
    let Color(red, green, blue, _) = shading.color;
    let mut image = Pixmap::new(shading.columns as u32, (shading.opacities.len() / shading.columns) as u32)?;
    for (pixel, &opacity) in image.pixels_mut().iter_mut().zip(&shading.opacities) {
        *pixel = ColorU8::from_rgba(red, green, blue, opacity).premultiply();
    }
    Some(image)
}
