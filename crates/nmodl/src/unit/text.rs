//! Splits the text of a unit into a number and names with powers. Any text splits, as it does for modlunit.

use std::ops::Range;

pub struct Parts<'a> {
    pub number: f64,
    pub names: Vec<Name<'a>>,
    /// The first digit other than 1 that is neither a power nor a part of the number, and so has no effect.
    pub skipped_digit: Option<usize>,
}

pub struct Name<'a> {
    pub name: &'a str,
    start: usize,
    /// Negative after a slash.
    pub power: i32,
}

impl Name<'_> {
    pub fn bytes(&self) -> Range<usize> {
        self.start..self.start + self.name.len()
    }
}

pub fn split(text: &str) -> Parts<'_> {
    let (number, mut start) = leading_fraction(text);
    let mut parts = Parts { number, names: Vec::new(), skipped_digit: None };
    let mut sign = 1;
    for (at, byte) in text.bytes().chain([b' ']).enumerate().skip(start) {
        if !matches!(byte, b'1'..=b'9' | b'-' | b'/' | b' ' | b'\t') {
            continue;
        }
        let power = if byte.is_ascii_digit() { i32::from(byte - b'0') } else { 1 };
        if at > start {
            parts.names.push(Name { name: &text[start..at], start, power: sign * power });
        } else if power > 1 {
            parts.skipped_digit.get_or_insert(at);
        }
        if byte == b'/' {
            sign = -1;
        }
        start = at + 1;
    }
    parts
}

/// The value and the length of `a|b|c`, which is a/(b/c). Zero, like no number at all, stands for 1.
fn leading_fraction(text: &str) -> (f64, usize) {
    let (mut value, mut rest) = leading_number(text);
    let mut divides = true;
    while let Some(after_bar) = rest.strip_prefix('|') {
        let (next, after) = leading_number(after_bar);
        (value, rest, divides) = (if divides { value / next } else { value * next }, after, !divides);
    }
    (if value == 0.0 { 1.0 } else { value }, text.len() - rest.len())
}

/// Reads a number whose exponent has no letter, such as `1.5-3`.
fn leading_number(text: &str) -> (f64, &str) {
    let text = text.trim_start_matches([' ', '\t']);
    let rest = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let mantissa = &text[..text.len() - rest.len()];
    let after =
        rest.strip_prefix(['+', '-']).map_or(rest, |rest| rest.trim_start_matches(|c: char| c.is_ascii_digit()));
    let value = match &rest[..rest.len() - after.len()] {
        "" | "+" | "-" => mantissa.parse(),
        exponent => format!("{mantissa}e{exponent}").parse(),
    };
    (value.unwrap_or(0.0), after)
}
