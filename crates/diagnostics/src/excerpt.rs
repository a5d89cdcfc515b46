//! The text around a diagnostic's marks. Its size does not depend on that of the file or of its lines.

use std::ops::Range;

use crate::{Label, Location};

/// Marks that are more lines apart get an excerpt each, and no mark is drawn over more.
const MOST_LINES: usize = 200;

/// How many bytes of a line are kept on each side of a mark's ends.
const MARGIN: usize = 160;

/// A label, and whether it is the one at fault.
pub(crate) type Mark<'a> = (&'a Label, bool);

/// Some neighbouring lines of one source, with `...` for the unmarked stretches of long ones.
pub(crate) struct Excerpt<'a> {
    /// The mark that heads it.
    pub place: &'a Location,
    /// The number of its first line, counted from 1.
    pub first_line: usize,
    pub text: String,
    /// Each mark with its bytes in `text`.
    pub marks: Vec<(Mark<'a>, Range<usize>)>,
}

/// Excerpts that show all the labels, beginning with that of the first.
pub(crate) fn excerpts(labels: &[Label]) -> Vec<Excerpt<'_>> {
    let mut clusters: Vec<Vec<Mark<'_>>> = Vec::new();
    for (index, label) in labels.iter().enumerate() {
        let is_near = |(other, _): &Mark<'_>| {
            other.location.source() == label.location.source()
                && other.location.line().abs_diff(label.location.line()) <= MOST_LINES
        };
        match clusters.iter_mut().find(|cluster| is_near(&cluster[0])) {
            Some(cluster) => cluster.push((label, false)),
            None => clusters.push(vec![(label, index == 0)]),
        }
    }
    clusters.iter().map(|cluster| excerpt(cluster)).collect()
}

fn excerpt<'a>(marks: &[Mark<'a>]) -> Excerpt<'a> {
    let place = &marks[0].0.location;
    let (source, whole) = (place.source(), place.source().text());
    let drawn: Vec<Range<usize>> = marks.iter().map(|(label, _)| drawn_bytes(&label.location)).collect();
    let mut ends: Vec<usize> = drawn.iter().flat_map(|bytes| [bytes.start, bytes.end]).collect();
    ends.sort_unstable();
    let lines = source.line_index(ends[0])..=source.line_index(ends[ends.len() - 1]);

    // For each stretch that is kept, where it starts in the source and in the excerpt.
    let (mut text, mut anchors) = (String::new(), Vec::new());
    for line in lines.clone() {
        let bytes = source.line_bytes(line);
        let end = bytes.start + whole[bytes.clone()].trim_end_matches(['\n', '\r']).len();
        let on_line = ends.iter().copied().filter(|&at| source.line_index(at) == line);
        let mut copied = bytes.start;
        for centre in std::iter::once(bytes.start).chain(on_line) {
            let from = whole.floor_char_boundary(centre.saturating_sub(MARGIN)).clamp(copied, end);
            let to = whole.ceil_char_boundary(centre + MARGIN).min(end);
            text += if from > copied { "..." } else { "" };
            anchors.push((from, text.len()));
            text += &whole[from..to];
            copied = to;
        }
        text += if copied < end { "..." } else { "" };
        // The renderer takes no lone CR for the end of a line.
        text += if &whole[end..bytes.end] == "\r" { "\n" } else { &whole[end..bytes.end] };
    }
    let shift = |at: usize| {
        let (from, to) = anchors[anchors.partition_point(|&(from, _)| from <= at) - 1];
        to + at - from
    };
    let marks = marks.iter().zip(drawn).map(|(&mark, bytes)| (mark, shift(bytes.start)..shift(bytes.end))).collect();
    Excerpt { place, first_line: lines.start() + 1, text, marks }
}

fn drawn_bytes(location: &Location) -> Range<usize> {
    let (source, bytes) = (location.source(), location.bytes());
    let last = source.line_index(bytes.end).min(source.line_index(bytes.start) + MOST_LINES);
    bytes.start..bytes.end.min(source.line_bytes(last).end)
}
