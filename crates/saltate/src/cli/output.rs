//! Results go to standard output, and all else to standard error. A closed stream is never a panic.

use std::fmt::Display;
use std::io::{ErrorKind, Write};
use std::time::Duration;

use saltate::Result;
use saltate::diagnostics::{Diagnostic, Kind, Style};
use serde_json::{Value, json};

/// Prints a result. A reader that has had enough, as `head` has, is no fault.
pub fn print(text: impl Display) -> Result<()> {
    let mut stdout = std::io::stdout().lock();
    match stdout.write_all(format!("{text}\n").as_bytes()).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() != ErrorKind::BrokenPipe => {
            Err(Diagnostic::error(Kind::Io, format!("cannot print: {error}")).into())
        }
        _ => Ok(()),
    }
}

/// Prints a remark, in colour where a terminal and `NO_COLOR` allow it.
pub fn say(text: impl Display) {
    _ = anstream::stderr().write_all(format!("{text}\n").as_bytes());
}

pub fn report(diagnostics: &[Diagnostic]) {
    if !diagnostics.is_empty() {
        say(saltate_diagnostics::render_all(diagnostics, Style::Colored) + "\n");
    }
}

pub fn as_json<'a>(diagnostics: impl IntoIterator<Item = &'a Diagnostic>) -> Value {
    let object = |diagnostic: &Diagnostic| {
        let mut object = json!({
            "file": diagnostic.file(),
            "line": diagnostic.location().map(|location| location.line()),
            "column": diagnostic.location().map(|location| location.column()),
            "severity": diagnostic.severity().to_string(),
            "kind": diagnostic.kind().to_string(),
            "message": diagnostic.message(),
            "help": diagnostic.help(),
        });
        if let Some(factor) = diagnostic.factor() {
            object["factor"] = factor.into();
        }
        object
    };
    diagnostics.into_iter().map(object).collect()
}

/// `1 file`, or `2 files`.
pub fn count(number: usize, noun: &str) -> String {
    format!("{number} {noun}{}", if number == 1 { "" } else { "s" })
}

/// A time to about three digits.
pub fn time(duration: Duration) -> String {
    match duration.as_secs_f64() {
        seconds if seconds < 0.01 => format!("{:.2} ms", seconds * 1e3),
        seconds if seconds < 0.1 => format!("{:.1} ms", seconds * 1e3),
        seconds if seconds < 1.0 => format!("{:.0} ms", seconds * 1e3),
        seconds => format!("{seconds:.2} s"),
    }
}

/// Rows in columns. Those that `is_number` picks are set flush right.
pub fn table(rows: &[Vec<String>], is_number: impl Fn(usize) -> bool) -> String {
    let width = |column: usize| {
        rows.iter().filter_map(|row| row.get(column)).map(|cell| cell.chars().count()).max().unwrap_or(0)
    };
    let widths: Vec<usize> = (0..rows.first().map_or(0, Vec::len)).map(width).collect();
    let line = |row: &Vec<String>| {
        let cell = |(column, (cell, &width)): (usize, (&String, &usize))| match is_number(column) {
            true => format!("{cell:>width$}"),
            false => format!("{cell:width$}"),
        };
        row.iter().zip(&widths).enumerate().map(cell).collect::<Vec<_>>().join("  ").trim_end().to_owned()
    };
    rows.iter().map(line).collect::<Vec<_>>().join("\n")
}
