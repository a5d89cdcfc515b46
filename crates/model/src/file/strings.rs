//! Where each character of a TOML string stands in its file.

use std::ops::Range;

use saltate_diagnostics::Source;
use saltate_syntax::Text;

/// The text of the string or key that is written at `bytes` of `source`, and that TOML reads as `string`.
pub(super) fn text(source: &Source, bytes: Range<usize>, string: &str) -> Text {
    let raw = source.text().get(bytes.clone()).unwrap_or_default();
    let opening = ["'''", "\"\"\"", "'", "\""].into_iter().find(|quotes| raw.starts_with(quotes)).unwrap_or_default();
    let has_escapes = opening.starts_with('"');
    let mut rest = &raw[opening.len()..];
    if opening.len() == 3 {
        rest = rest.strip_prefix("\r\n").or(rest.strip_prefix(['\n', '\r'])).unwrap_or(rest);
    }
    let mut anchors: Vec<(usize, usize)> = Vec::new();
    for (offset, letter) in string.char_indices().chain([(string.len(), '\0')]) {
        while has_escapes
            && let Some(joined) = rest.strip_prefix('\\').filter(|it| it.starts_with([' ', '\t', '\r', '\n']))
        {
            rest = joined.trim_start_matches([' ', '\t', '\r', '\n']);
        }
        let position = bytes.end - rest.len();
        if anchors.last().is_none_or(|&(from, to)| to + offset - from != position) {
            anchors.push((offset, position));
        }
        let written = match rest.as_bytes() {
            [b'\\', b'x', ..] if has_escapes => 4,
            [b'\\', b'u', ..] if has_escapes => 6,
            [b'\\', b'U', ..] if has_escapes => 10,
            [b'\\', ..] if has_escapes => 2,
            [b'\r', b'\n', ..] if letter == '\n' => 2,
            _ => letter.len_utf8(),
        };
        rest = rest.get(written..).unwrap_or_default();
    }
    Text::anchored(string.to_owned(), source.clone(), anchors)
}

/// A text that stands for whatever is written at `bytes`, such as a number.
pub(super) fn substitute(source: &Source, bytes: Range<usize>, string: String) -> Text {
    let anchors = (0..string.len()).map(|offset| (offset, bytes.start)).chain([(string.len(), bytes.end)]).collect();
    Text::anchored(string, source.clone(), anchors)
}

#[cfg(test)]
mod tests {
    use toml::de::DeTable;

    use super::*;

    #[test]
    fn a_word_is_found_in_every_kind_of_string() {
        for file in [
            "a = 'x\\ word'",
            "a = \"\\tx\\n\\u00b5\\\\ \\U0001F600 word\"",
            "a = '''\r\nx\r\n'' word'''",
            "a = \"\"\"\nx \\\r\n\n   \\  \n word\\n\"\"\"",
        ] {
            let (source, table) = (Source::new("m", file), DeTable::parse(file).unwrap());
            let value = table.get_ref().values().next().unwrap();
            let text = text(&source, value.span(), value.get_ref().as_str().unwrap());
            let start = text.as_str().find("word").unwrap();
            assert_eq!(text.fragment(start..start + 4).location().text(), "word", "{file}");
        }
    }
}
