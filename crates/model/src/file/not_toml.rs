//! What a file that is not TOML was likely meant to be.

use saltate_diagnostics::{Diagnostic, Kind, Source, pasted_spelling};
use toml::de::{DeTable, Error};

/// A corrected line is shown only up to this many bytes.
const MAX_SHOWN: usize = 100;

/// `text` is what was parsed, which has the offsets of the source.
pub(super) fn explain(source: &Source, text: &str, error: &Error) -> Diagnostic {
    let location = source.at(error.span().unwrap_or_default());
    let at = location.bytes().start;
    let start = text[..at].rfind('\n').map_or(0, |end| end + 1);
    let refusal = |reason: &str| {
        let kind = if reason.contains("recurs") { Kind::Limit } else { Kind::Syntax };
        Diagnostic::error(kind, format!("this is not TOML: {reason}"))
    };
    // The parser reports the lines that follow an open string before it reports the string.
    let earlier = DeTable::parse(&text[..start]).err();
    if let Some(open) = earlier.iter().chain([error]).find(|error| is_open_string(error)) {
        return refusal("this string does not end on its line")
            .at(open.span().map(|bytes| source.at(bytes)))
            .with_help("close it, or put `'''` on each side of a text of several lines");
    }
    if let Some(quotes) = open_block(text, error) {
        return refusal("this string never ends").at(source.at(quotes..quotes + 3));
    }
    let line = text[start..].lines().next().unwrap_or_default();
    let help = other_language(text).or_else(|| cure(line, error)).filter(|help| help.len() < 2 * MAX_SHOWN);
    refusal(error.message()).at(location).with_optional_help(help)
}

fn is_open_string(error: &Error) -> bool {
    ["invalid basic string", "invalid literal string"].iter().any(|words| error.message().starts_with(words))
}

/// Where the triple quotes stand that are open at the end of the text.
fn open_block(text: &str, error: &Error) -> Option<usize> {
    let is_at_end = error.span().is_some_and(|bytes| bytes.end >= text.len());
    let quotes = if error.message().contains("literal") { "'''" } else { "\"\"\"" };
    text.rfind(quotes).filter(|_| is_at_end && error.message().starts_with("invalid multi-line"))
}

fn other_language(text: &str) -> Option<String> {
    let has = |starts: &[&str]| text.lines().any(|line| starts.iter().any(|start| line.starts_with(start)));
    let help = if has(&["import ", "from brian2"]) {
        "a model is not a Python script: start one with `saltate new`, and paste the equations into it"
    } else if has(&["NEURON {", "NEURON\t", "TITLE "]) {
        "NMODL can be checked but not run: name the file `.mod`, and use `saltate check`"
    } else if has(&["```"]) {
        "delete the lines of backticks that came with the text"
    } else {
        return None;
    };
    Some(help.to_owned())
}

fn cure(line: &str, error: &Error) -> Option<String> {
    let code = line.split('#').next().unwrap_or(line);
    if error.message().contains("escape") || error.message().contains("unicode") {
        return Some("write `/` in a path, or use single quotes, in which `\\` is just a character".to_owned());
    }
    if let Some((letter, spelling)) = code.chars().find_map(|letter| Some((letter, pasted_spelling(letter)?))) {
        let number = u32::from(letter);
        return Some(match spelling {
            "" => format!("delete the invisible character U+{number:04X}"),
            " " => format!("write a plain space in place of U+{number:04X}"),
            _ => format!("write `{spelling}` in place of `{letter}` (U+{number:04X})"),
        });
    }
    let (key, value) = code.split_once('=').or_else(|| code.split_once(':'))?;
    let (key, value) = (key.trim(), value.trim());
    if value.is_empty() || key.contains(|letter: char| !letter.is_ascii_alphanumeric() && !"_-.".contains(letter)) {
        return None;
    }
    let is_bare = !value.contains(['"', '\'', '{']) && !error.message().contains("duplicate");
    match value.strip_prefix('[').and_then(|list| list.strip_suffix(']')) {
        Some(list) if is_bare && list.trim_start().starts_with(char::is_alphabetic) => {
            let names: Vec<String> = list.split(',').map(|name| format!("\"{}\"", name.trim())).collect();
            Some(format!("names go in quotes: `{key} = [{}]`", names.join(", ")))
        }
        None if is_bare && !value.contains('[') => Some(format!("an expression goes in quotes: `{key} = \"{value}\"`")),
        _ => (!code.contains('=')).then(|| format!("write `{key} = {value}`")),
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_likely_mistake_is_named_at_its_line() {
        for (text, line, words) in [
            ("a = 1\nequations = \"v : 1\nw : 1\"", 2, "`'''` on each side"),
            ("equations = '''\nv : 1\nw : 1\n", 1, "never ends"),
            ("file = \"data\\spikes.csv\"", 1, "write `/` in a path"),
            ("file = \"C:\\Users\\v.csv\"", 1, "write `/` in a path"),
            ("record = [v, w]", 1, "`record = [\"v\", \"w\"]`"),
            ("dt: 0.1*ms", 1, "`dt = \"0.1*ms\"`"),
            ("dt: '0.1*ms'", 1, "`dt = '0.1*ms'`"),
            ("dt = 0.1*ms # 100 µs", 1, "`dt = \"0.1*ms\"`"),
            ("dt\u{a0}= '1*ms'", 1, "a plain space"),
            ("dt = “1*ms”", 1, "write `\"` in place of `“`"),
            ("from brian2 import *", 1, "not a Python script"),
            ("NEURON { SUFFIX leak }", 1, "`saltate check`"),
            ("```toml\ndt = '1*ms'\n```", 1, "backticks"),
        ] {
            let error = explain(&Source::new("m", text), text, &DeTable::parse(text).unwrap_err());
            assert!(error.location().unwrap().line() == line && error.to_string().contains(words), "{error}");
        }
    }
}
