//! How a model calls its timed arrays, which says how to read their files.

use rustc_hash::FxHashMap;
use toml::de::{DeTable, DeValue};

/// Each name that a string of the model calls, with whether some call has several arguments.
///
/// Only words and parentheses are looked at, so a mistake elsewhere in an equation does not hide a call.
pub(super) fn calls<'a>(document: &'a DeTable<'a>) -> FxHashMap<&'a str, bool> {
    let (mut calls, mut pending) = (FxHashMap::default(), Vec::from_iter(document.values()));
    while let Some(value) = pending.pop() {
        match value.get_ref() {
            DeValue::Table(table) => pending.extend(table.values()),
            DeValue::String(text) => note_calls(text, &mut calls),
            _ => {}
        }
    }
    calls
}

fn note_calls<'a>(text: &'a str, calls: &mut FxHashMap<&'a str, bool>) {
    let mut open: Vec<&str> = Vec::new();
    let code = text.lines().filter_map(|line| line.split('#').next());
    for piece in code.flat_map(|line| line.split_inclusive(['(', ',', ')'])) {
        if let Some(before) = piece.strip_suffix('(').map(str::trim_end) {
            let name = &before[before.trim_end_matches(|c: char| c.is_ascii_alphanumeric() || c == '_').len()..];
            calls.entry(name).or_insert(false);
            open.push(name);
        } else if piece.ends_with(',') {
            calls.extend(open.last().map(|&name| (name, true)));
        } else if piece.ends_with(')') {
            open.pop();
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_call_s_own_commas_count() {
        let text = "g.init = '''v = f(clip(t, a, b)) + g ((t),\n i) # f(t, i)\n w = g(t)'''";
        let document = DeTable::parse(text).unwrap();
        let calls = calls(document.get_ref());
        assert_eq!(["f", "g", "h"].map(|name| calls.get(name).copied()), [Some(false), Some(true), None]);
    }
}
