//! Lines of C++, and the literals and comments in which any text stays text.

use std::fmt::Write;

use saltate_ir::{Scalar, Storage, Type};

/// The length after which a list or a comment goes on in the next line.
const WIDTH: usize = 110;

/// Indented lines.
#[derive(Default)]
pub struct Writer {
    text: String,
    depth: usize,
}

impl Writer {
    pub fn line(&mut self, line: impl AsRef<str>) {
        let line = line.as_ref();
        if !line.is_empty() && !line.starts_with('#') {
            self.text.extend(std::iter::repeat_n("    ", self.depth));
        }
        self.text.push_str(line);
        self.text.push('\n');
    }

    /// Appends lines of ours at the present depth.
    pub fn lines(&mut self, text: &str) {
        text.lines().for_each(|line| self.line(line));
    }

    /// Appends text as it is.
    pub fn verbatim(&mut self, text: &str) {
        self.text.push_str(text);
        if !text.is_empty() && !text.ends_with('\n') {
            self.text.push('\n');
        }
    }

    /// An empty line, unless it would follow another or begin a block.
    pub fn gap(&mut self) {
        if !(self.text.is_empty() || self.text.ends_with("\n\n") || self.depth > 0 && self.text.ends_with("{\n")) {
            self.text.push('\n');
        }
    }

    /// Begins a block.
    pub fn open(&mut self, head: impl AsRef<str>) {
        self.line(format!("{} {{", head.as_ref()));
        self.depth += 1;
    }

    /// Ends a block.
    pub fn close(&mut self) {
        self.close_with("}");
    }

    pub fn close_with(&mut self, line: &str) {
        self.depth -= 1;
        self.text.truncate(self.text.len() - usize::from(self.text.ends_with("\n\n")));
        self.line(line);
    }

    /// Puts lines into a namespace, without indenting them.
    pub fn namespace(&mut self, name: &str, lines: &str) {
        self.gap();
        self.line(format!("namespace {name} {{\n"));
        self.verbatim(lines);
        self.gap();
        self.line(format!("}}  // namespace {name}"));
    }

    /// Any text as a comment.
    pub fn comment(&mut self, text: &str) {
        text.lines().for_each(|line| self.line(comment(line)));
    }

    /// Items, each with a comma, as many to a line as fit.
    pub fn list(&mut self, items: impl Iterator<Item = String>) {
        let mut line = String::new();
        for item in items {
            if line.len() + item.len() > WIDTH {
                self.line(std::mem::take(&mut line).trim_end());
            }
            line += &item;
            line += ", ";
        }
        self.line(line.trim_end());
    }

    pub fn finish(self) -> String {
        self.text
    }
}

/// Any text as a comment of one line, which cannot reach into the next or draw a warning.
pub fn comment(text: &str) -> String {
    let mut line = String::from("// ");
    for letter in text.chars() {
        match letter {
            '\t' => line.push(' '),
            // A trigraph could stand for a backslash.
            '?' if line.ends_with('?') => line.push_str(" ?"),
            ' '..='~' => line.push(letter),
            _ => line.extend(letter.escape_debug()),
        }
    }
    line.truncate(line.trim_end().len());
    if line.ends_with('\\') {
        line.push_str(" .");
    }
    line
}

pub fn string_literal(text: &str) -> String {
    let mut literal = String::from('"');
    for byte in text.bytes() {
        match byte {
            b'"' | b'\\' | b'?' => literal.extend(['\\', char::from(byte)]),
            b'\n' => literal.push_str("\\n"),
            b' '..=b'~' => literal.push(char::from(byte)),
            _ => write!(literal, "\\{byte:03o}").expect("a string takes any text"),
        }
    }
    literal + "\""
}

/// A constant that has exactly the bits of a value.
pub fn literal(value: Scalar) -> String {
    match value {
        Scalar::Boolean(value) => value.to_string(),
        Scalar::Integer(i64::MIN) => "INT64_MIN".into(),
        Scalar::Integer(value) if value.unsigned_abs() < 1 << 32 => value.to_string(),
        Scalar::Integer(value) => format!("{}{:#x}", if value < 0 { "-" } else { "" }, value.unsigned_abs()),
        Scalar::Float(f64::INFINITY) => "saltate::infinity".into(),
        Scalar::Float(f64::NEG_INFINITY) => "-saltate::infinity".into(),
        Scalar::Float(value) if value.to_bits() == f64::NAN.to_bits() => "saltate::not_a_number".into(),
        Scalar::Float(value) if value.is_nan() => {
            format!("saltate::from_bits({})", literal(Scalar::Integer(value.to_bits() as i64)))
        }
        Scalar::Float(value) => format!("{value:?}"),
    }
}

pub fn value_type(ty: Type) -> &'static str {
    cell_type(Storage::of(ty))
}

pub fn cell_type(storage: Storage) -> &'static str {
    match storage {
        Storage::F64 => "double",
        Storage::F32 => "float",
        Storage::I64 => "int64_t",
        Storage::I32 => "int32_t",
        Storage::U32 => "uint32_t",
        Storage::Bool => "bool",
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_comment_ends_with_its_line() {
        assert_eq!(comment("a \\ \t"), "// a \\ .");
        assert_eq!(comment("what???/"), "// what? ? ?/");
        assert_eq!(comment("τ\r\0\u{202e}"), "// τ\\r\\0\\u{202e}");
    }

    #[test]
    fn a_string_has_no_trigraph_and_no_open_escape() {
        assert_eq!(string_literal("??/\"\n1é"), r#""\?\?/\"\n1\303\251""#);
    }
}
