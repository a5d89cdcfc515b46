//! Taking apart the strings that hold several expressions, such as subgroups and generators, and choosing among words.

use std::ops::Range;

use saltate_diagnostics::{Diagnostic, Kind, list, nearest};
use saltate_syntax::Text;

/// A part of a text, without the space around it. It still knows its place in the file.
pub(super) fn subtext(text: &Text, bytes: Range<usize>) -> Text {
    let piece = text.as_str()[bytes.clone()].trim_start();
    let (start, piece) = (bytes.end - piece.len(), piece.trim_end());
    let place = |offset: usize| text.fragment(start + offset..start + offset).location().bytes().start;
    let offsets = piece.char_indices().map(|(offset, _)| offset).chain([piece.len()]);
    let anchors = offsets.map(|offset| (offset, place(offset))).collect();
    Text::anchored(piece.to_owned(), text.location().source().clone(), anchors)
}

/// The characters that no parentheses enclose, with their offsets.
pub(super) fn outside_parentheses(text: &str) -> impl Iterator<Item = (usize, char)> {
    let mut depth = 0_usize;
    text.char_indices().filter(move |&(_, letter)| {
        let is_outside = depth == 0;
        match letter {
            '(' => depth += 1,
            ')' => depth = depth.saturating_sub(1),
            _ => {}
        }
        is_outside
    })
}

/// The pieces between the separators that no parentheses enclose.
pub(super) fn split(text: &Text, separator: char) -> Vec<Text> {
    let ends = outside_parentheses(text.as_str()).filter(|&(_, letter)| letter == separator).map(|(at, _)| at);
    let (mut pieces, mut start) = (Vec::new(), 0);
    for end in ends.chain([text.as_str().len()]) {
        pieces.push(subtext(text, start..end));
        start = end + separator.len_utf8();
    }
    pieces
}

/// The value of one of some words. `what` is what they are, such as "side".
pub(super) fn one_of<T: Copy>(text: &Text, what: &str, choices: &[(&str, T)]) -> Result<T, Diagnostic> {
    let word = text.as_str().trim();
    match choices.iter().find(|(name, _)| *name == word) {
        Some(&(_, value)) => Ok(value),
        None => Err(unknown(text, what, choices.iter().map(|(name, _)| *name))),
    }
}

/// The error for a word that is none of the `known` ones.
pub(super) fn unknown<'a>(text: &Text, what: &str, known: impl Iterator<Item = &'a str> + Clone) -> Diagnostic {
    const MAX_LISTED: usize = 12;
    let word = text.as_str().trim();
    let help = match nearest(word, known.clone()) {
        Some(near) => Some(format!("did you mean `{near}`?")),
        None if (1..=MAX_LISTED).contains(&known.clone().count()) => Some(format!("write {}", list(known, "or"))),
        None => None,
    };
    let error = Diagnostic::error(Kind::Name, format!("there is no {what} `{}`", word.escape_debug()));
    error.at(text.location()).with_optional_help(help)
}
