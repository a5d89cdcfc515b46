//! Scenes as SVG, where text stays text.

use base64::prelude::{BASE64_STANDARD, Engine};

use crate::scene::{Anchor, Color, Point, Rect, Scene, Shape, Text};

const NAMESPACES: &str = r#"xmlns="http://www.w3.org/2000/svg" xmlns:xlink="http://www.w3.org/1999/xlink""#;

/// Text is measured in the first of these. The second is about as wide.
const FONTS: &str = "DejaVu Sans, Verdana, sans-serif";

pub(crate) fn svg(Scene { width, height, shapes }: &Scene) -> Option<Vec<u8>> {
    let size = format!(r#"width="{width}" height="{height}""#);
    let mut lines = vec![
        format!(r#"<svg {NAMESPACES} {size} viewBox="0 0 {width} {height}" font-family="{FONTS}">"#),
        format!(r#"<rect {size} fill="white"/>"#),
    ];
    for shape in shapes {
        lines.push(element(shape)?);
    }
    lines.push("</svg>\n".into());
    Some(lines.join("\n").into_bytes())
}

fn element(shape: &Shape) -> Option<String> {
    Some(match shape {
        Shape::Lines { runs, width, color } => {
            let style = format!(r#"fill="none" {} stroke-width="{width}""#, paint("stroke", *color));
            format!(r#"<path {style} stroke-linecap="round" stroke-linejoin="round" d="{}"/>"#, path(runs))
        }
        Shape::Marks { centres, width, height, color } => {
            let path: String =
                centres.iter().map(|(x, y)| format!("M{x:.1} {:.1}v{height:.1}", y - height / 2.0)).collect();
            format!(r#"<path {} stroke-width="{width:.2}" d="{path}"/>"#, paint("stroke", *color))
        }
        Shape::Areas { outlines, color } => format!(r#"<path {} d="{}"/>"#, paint("fill", *color), path(outlines)),
        Shape::Shading(shading) => {
            let Rect { left, top, right, bottom } = shading.place;
            let place = format!(r#"x="{left}" y="{top}" width="{}" height="{}""#, right - left, bottom - top);
            let data = BASE64_STANDARD.encode(super::pixels_of(shading)?.encode_png().ok()?);
            format!(r#"<image {place} preserveAspectRatio="none" xlink:href="data:image/png;base64,{data}"/>"#)
        }
        Shape::Text(Text { text, at: (x, y), anchor, size, color }) => {
            let layout = match anchor {
                Anchor::Start => String::new(),
                Anchor::Middle => r#" text-anchor="middle""#.into(),
                Anchor::End => r#" text-anchor="end""#.into(),
                Anchor::Upwards => format!(r#" text-anchor="middle" transform="rotate(-90 {x:.1} {y:.1})""#),
            };
            let text = text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;");
            format!(r#"<text x="{x:.1}" y="{y:.1}" font-size="{size}" {}{layout}>{text}</text>"#, paint("fill", *color))
        }
    })
}

fn path(runs: &[Vec<Point>]) -> String {
    let point = |(at, (x, y)): (usize, &Point)| format!("{}{x:.1} {y:.1}", if at == 0 { 'M' } else { ' ' });
    runs.iter().flat_map(|run| run.iter().enumerate().map(point)).collect()
}

fn paint(property: &str, Color(red, green, blue, opacity): Color) -> String {
    let solid = format!(r##"{property}="#{red:02x}{green:02x}{blue:02x}""##);
    if opacity == u8::MAX {
        solid
    } else {
        format!(r#"{solid} {property}-opacity="{:.2}""#, f32::from(opacity) / 255.0)
    }
}
