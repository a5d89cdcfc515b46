use tiny_skia::Pixmap;

use super::*;
use crate::scene::{Color, PALETTE};

fn svg(plot: &Plot, end: f64) -> String {
    String::from_utf8(plot.render(end, Format::Svg).unwrap()).unwrap()
}

/// Where the first group's colour begins and ends in a row of pixels, as fractions of the time axis.
fn inked(plot: &Plot, end: f64, y: u32) -> Vec<f32> {
    let image = Pixmap::decode_png(&plot.render(end, Format::Png).unwrap()).unwrap();
    let is_inked = |x: u32| image.pixel(x, y).is_some_and(|p| Color(p.red(), p.green(), p.blue(), 0xff) == PALETTE[0]);
    let edges = (1..image.width()).filter(|&x| is_inked(x) != is_inked(x - 1));
    edges.map(|x| ((x as f32 / 2.0 - 84.0) / 8.5).round() / 100.0).collect()
}

#[test]
fn a_few_spikes_are_marks_at_their_times() {
    let mut plot = Plot::new("", 1e-4);
    let id = plot.add_spikes("P", 1);
    plot.push_spikes(id, [(0.025, 0), (0.07, 0)]);
    assert_eq!(inked(&plot, 0.1, 100), [0.25, 0.25, 0.7, 0.7]);
    assert!(svg(&plot, 0.1).contains(">2 spikes from 1 cell<"));
}

#[test]
fn many_spikes_are_shaded_in_a_small_file() {
    let mut plot = Plot::new("", 1e-4);
    let id = plot.add_spikes("P", 2);
    plot.push_spikes(id, (50_000..100_000).flat_map(|step| [0, 1].map(|index| (f64::from(step) * 1e-4, index))));
    assert_eq!(inked(&plot, 20.0, 100), [0.25, 0.5]);
    let svg = svg(&plot, 20.0);
    assert!(svg.contains("100,000 spikes from 2 cells, darker") && svg.len() < 50_000);
}

#[test]
fn names_stay_text() {
    let mut plot = Plot::new("a & b\u{1}", 1e-4);
    plot.add_spikes("<script>", 3);
    plot.add_trace("]]>", &"x".repeat(100_000), Dimension::NONE, &[0]);
    let svg = svg(&plot, 1.0);
    assert!(svg.contains(">a &amp; b\u{fffd}<") && svg.contains(">&lt;script&gt;<") && svg.contains("x…<"));
    assert!(!svg.contains("<script") && !svg.contains("]]>") && svg.len() < 50_000);
}

#[test]
fn awkward_values_give_finite_pictures() {
    let (nan, max) = (f64::NAN, f64::MAX);
    for values in [[nan; 3], [0.0; 3], [-max, max, f64::INFINITY], [1.0, nan, 1.0 + 1e-15], [5e-324, 0.0, 1e-320]] {
        let mut plot = Plot::new("", 1e-3);
        let id = plot.add_trace("P", "v", Dimension::VOLT, &[0]);
        plot.add_trace("P", "none", Dimension::AMP, &[]);
        plot.add_spikes("empty", 0);
        (0..).zip(values).for_each(|(step, value)| plot.push_sample(id, f64::from(step) * 1e-3, &[value]));
        for svg in [svg(&plot, 0.0), svg(&plot, 3e-3)] {
            assert_eq!(svg.contains("NaN or infinite, first at"), values.iter().any(|value| !value.is_finite()));
            let rest = svg.replace("NaN or infinite", "");
            assert!(!rest.contains("NaN") && !rest.contains("inf"), "{svg}");
        }
    }
}

#[test]
fn what_is_not_shown_is_said() {
    let mut plot = Plot::new("", 1e-4);
    assert!(svg(&plot, 1.0).contains("Nothing was recorded"));
    for _ in 0..MOST_RASTERS + 2 {
        let id = plot.add_spikes("P", 1);
        plot.push_spikes(id, [(0.5, 0)]);
    }
    assert!(svg(&plot, 1.0).contains("2 more panels left out"));
}

#[test]
fn the_file_is_checked_first_and_written_last() {
    let folder = tempfile::tempdir().unwrap();
    let file = |name: &str| PlotFile::new(&folder.path().join(name));
    assert!(file("a.pdf").unwrap_err().message().ends_with("does not end in `.png` or `.svg`"));
    assert!(file("missing/a.png").unwrap_err().message().starts_with("cannot write"));
    let png = file("a.PNG").unwrap();
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
    png.save(&Plot::new("", 1e-4), 1.0).unwrap();
    assert_eq!(Pixmap::load_png(folder.path().join("a.PNG")).unwrap().width(), 1920);
}
