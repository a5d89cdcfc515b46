//! Putting a user's C++ into a namespace, so that its names meet no others.

use super::text::Writer;

/// Writes `text` inside a namespace, which is left for each `#include` that stands outside all braces.
pub fn write_in_namespace(namespace: &str, text: &str, out: &mut Writer) {
    let (open, close) = (format!("namespace {namespace} {{"), "}");
    out.line(&open);
    let includes = outermost_includes(text);
    let mut start = 0;
    for line in text.split_inclusive('\n') {
        let is_include = includes.binary_search(&start).is_ok();
        out.verbatim(if is_include { close } else { "" });
        out.verbatim(line);
        out.verbatim(if is_include { &open } else { "" });
        start += line.len();
    }
    // The empty line takes up a final backslash.
    out.line(format!("\n{close}  // namespace {namespace}"));
}

/// Whether a text includes any file.
pub fn has_include(text: &str) -> bool {
    text.lines().any(is_include)
}

fn is_include(line: &str) -> bool {
    line.trim_start().strip_prefix('#').is_some_and(|directive| directive.trim_start().starts_with("include"))
}

/// Where the lines begin that include a file outside all braces, comments and literals.
fn outermost_includes(text: &str) -> Vec<usize> {
    let bytes = text.as_bytes();
    let past = |from: usize, end: &str| text[from..].find(end).map_or(text.len(), |at| from + at + end.len());
    let (mut found, mut depth, mut at) = (Vec::new(), 0usize, 0);
    while at < bytes.len() {
        if depth == 0 && (at == 0 || bytes[at - 1] == b'\n') && is_include(&text[at..past(at, "\n")]) {
            found.push(at);
        }
        at = match &bytes[at..] {
            [b'/', b'/', ..] => past(at, "\n"),
            [b'/', b'*', ..] => past(at + 2, "*/"),
            [b'R', b'"', ..] => {
                let inside = past(at, "(");
                past(inside, &format!("){}\"", text[at + 2..inside].trim_end_matches('(')))
            }
            // Between digits, `'` only groups them.
            [b'\'', ..] if at > 0 && bytes[at - 1].is_ascii_digit() => at + 1,
            [quote @ (b'"' | b'\''), ..] => {
                let mut end = at + 1;
                while bytes.get(end).is_some_and(|byte| byte != quote && *byte != b'\n') {
                    end += if bytes[end] == b'\\' { 2 } else { 1 };
                }
                end + 1
            }
            [byte, ..] => {
                depth = (depth + usize::from(*byte == b'{')).saturating_sub(usize::from(*byte == b'}'));
                at + 1
            }
            [] => break,
        };
    }
    found
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_includes_at_file_scope_leave_the_namespace() {
        let hidden = "/*\n#include <a>\n*/ char c = '{'; // {\nauto s = R\"x({\n#include <b>\n)x\" \"é\\\"{\";\n";
        let nested = "extern \"C\" {\n#include <c>\n}\n";
        assert_eq!(outermost_includes(&format!("{hidden}{nested} # include <d>")), [hidden.len() + nested.len()]);
    }
}
