//! Reads a scalar quantity from text.
//!
//! ```text
//! product = signed (("*" | "/") signed)*
//! signed  = ("+" | "-")? (number name ("**" exponent)? | atom ("**" exponent)?)
//! atom    = number | name | "(" product ")"
//! ```

use std::ops::Range;
use std::str::FromStr;

use super::{Quantity, QuantityError, Result};
use crate::{Dimension, Exponent, constant_named, unit_named};

/// How deep parentheses and powers may nest, which bounds the recursion.
const DEEPEST: usize = 32;

/// Reads numbers and the names of units and physical constants, joined by `*`, `/`, `**` and
/// parentheses. A unit straight after a number multiplies it, before any `*` or `/` does.
///
/// ```
/// # use saltate_units::{Quantity, units::{mV, pF}};
/// assert_eq!("20*pF".parse::<Quantity>()?, 20.0 * pF);
/// assert_eq!("-65 mV".parse::<Quantity>()?, -65.0 * mV);
/// assert_eq!("5 mV / 2 ms".parse::<Quantity>()?.to_string(), "2.5 volt/second");
/// # Ok::<(), saltate_units::QuantityError>(())
/// ```
impl FromStr for Quantity {
    type Err = QuantityError;

    fn from_str(text: &str) -> Result<Self> {
        let mut parser = Parser { text, at: 0 };
        let quantity = parser.product(0)?;
        if parser.rest().is_empty() { Ok(quantity) } else { Err(parser.expected("`*`, `/`, `**` or the end")) }
    }
}

/// Reads what a dimension prints, such as `siemens/metre**2` or `1`.
///
/// A scaled unit such as `mV` is an error, since the scale would be lost.
impl FromStr for Dimension {
    type Err = QuantityError;

    fn from_str(text: &str) -> Result<Self> {
        let Quantity { si, dimension } = text.parse()?;
        if si == 1.0 {
            return Ok(dimension);
        }
        Err(QuantityError::parse(format!("a dimension is written in unscaled units: use `{dimension}`"), 0..text.len()))
    }
}

struct Parser<'a> {
    text: &'a str,
    at: usize,
}

impl<'a> Parser<'a> {
    fn product(&mut self, depth: usize) -> Result<Quantity> {
        self.rest();
        let start = self.at;
        let mut value = self.signed(depth)?.0;
        loop {
            let next = if self.eat("*") {
                value.try_mul(self.signed(depth)?.0)
            } else if self.eat("/") {
                let (divisor, joined) = self.signed(depth)?;
                if joined && value.dimension.is_dimensionless() {
                    let message = "it is not clear whether this unit multiplies or divides: add parentheses";
                    return Err(QuantityError::parse(message.to_owned(), self.since(start)));
                }
                value.try_div(divisor)
            } else {
                return Ok(value);
            };
            value = self.placed(next, start)?;
        }
    }

    /// Also tells whether this was a number with a unit straight after it.
    fn signed(&mut self, depth: usize) -> Result<(Quantity, bool)> {
        let sign = self.sign();
        let start = self.at;
        if let Some(number) = self.number()?
            && self.rest().starts_with(char::is_alphabetic)
        {
            return Ok((sign * number * self.power(depth)?, true));
        }
        self.at = start;
        Ok((sign * self.power(depth)?, false))
    }

    fn sign(&mut self) -> f64 {
        if !self.eat("+") && self.eat("-") { -1.0 } else { 1.0 }
    }

    fn power(&mut self, depth: usize) -> Result<Quantity> {
        self.rest();
        let start = self.at;
        if depth > DEEPEST {
            return Err(QuantityError::parse(format!("this nests more than {DEEPEST} deep"), start..start));
        }
        let base = self.atom(depth)?;
        if !self.eat("**") {
            return Ok(base);
        }
        let after_operator = self.at;
        if let Some(exponent) = self.fraction()
            && let Some(dimension) = base.dimension.checked_pow(exponent)
        {
            return Ok(Quantity::from_si(base.si.powf(exponent.to_f64()), dimension));
        }
        self.at = after_operator;
        let exponent = self.sign() * self.power(depth + 1)?;
        self.placed(base.powf(exponent), start)
    }

    /// An exponent such as `(-2/3)`, read exactly, since a float cannot tell all such fractions apart.
    fn fraction(&mut self) -> Option<Exponent> {
        let inside = self.rest().strip_prefix('(')?;
        let length = inside.find(|c: char| !c.is_ascii_digit() && !matches!(c, '-' | '/'))?;
        let (numerator, denominator) = inside[..length].split_once('/').unwrap_or((&inside[..length], "1"));
        let exponent = Exponent::new(numerator.parse().ok()?, denominator.parse().ok()?)?;
        self.at += 1 + length;
        (self.eat(")") && !self.eat("**")).then_some(exponent)
    }

    fn atom(&mut self, depth: usize) -> Result<Quantity> {
        if self.eat("(") {
            let value = self.product(depth + 1)?;
            return if self.eat(")") { Ok(value) } else { Err(self.expected("`)`")) };
        }
        if let Some(number) = self.number()? {
            return Ok(number.into());
        }
        let name = self.word();
        if name.is_empty() {
            return Err(self.expected("a number or a unit"));
        }
        let span = self.at..self.at + name.len();
        self.at = span.end;
        match unit_named(name).or_else(|| constant_named(name)) {
            Some(unit) => Ok(Quantity::from_si(unit.scale, unit.dimension)),
            None => Err(QuantityError::parse(unknown_unit(name), span)),
        }
    }

    fn number(&mut self) -> Result<Option<f64>> {
        let length = match self.word() {
            word @ ("inf" | "nan") => word.len(),
            _ => number_length(self.rest()),
        };
        if length == 0 {
            return Ok(None);
        }
        let span = self.at..self.at + length;
        self.at = span.end;
        match &self.text[span.clone()] {
            text if let Ok(number) = text.parse::<f64>()
                && (number.is_finite() || text.starts_with(char::is_alphabetic)) =>
            {
                Ok(Some(number))
            }
            text => Err(QuantityError::parse(format!("`{text}` is not a number that a float can hold"), span)),
        }
    }

    /// The text that is left, after skipping white space.
    fn rest(&mut self) -> &'a str {
        let rest = self.text[self.at..].trim_start();
        self.at = self.text.len() - rest.len();
        rest
    }

    fn word(&mut self) -> &'a str {
        let rest = self.rest();
        &rest[..rest.find(|c: char| !c.is_alphanumeric() && c != '_').unwrap_or(rest.len())]
    }

    fn eat(&mut self, symbol: &str) -> bool {
        let found = self.rest().starts_with(symbol);
        self.at += if found { symbol.len() } else { 0 };
        found
    }

    fn since(&self, start: usize) -> Range<usize> {
        start..self.text[..self.at].trim_end().len()
    }

    fn placed(&self, result: Result<Quantity>, start: usize) -> Result<Quantity> {
        result.map_err(|error| QuantityError::parse(error.to_string(), self.since(start)))
    }

    fn expected(&mut self, wanted: &str) -> QuantityError {
        let next = self.rest().chars().next();
        let message = match next {
            None => format!("expected {wanted}, but the text ends"),
            Some('^') => "a power is written with `**`, not `^`".to_owned(),
            Some(found) => format!("expected {wanted}, but found `{}`", found.escape_debug()),
        };
        QuantityError::parse(message, self.at..self.at + next.map_or(0, char::len_utf8))
    }
}

/// The length of the digits, points and exponent that `text` starts with.
fn number_length(text: &str) -> usize {
    let after_digits = text.trim_start_matches(|c: char| c.is_ascii_digit() || c == '.');
    let exponent = after_digits.strip_prefix(['e', 'E']).map(|rest| rest.strip_prefix(['+', '-']).unwrap_or(rest));
    let after = match exponent {
        Some(digits) if after_digits.len() < text.len() && digits.starts_with(|c: char| c.is_ascii_digit()) => {
            digits.trim_start_matches(|c: char| c.is_ascii_digit())
        }
        _ => after_digits,
    };
    text.len() - after.len()
}

fn unknown_unit(name: &str) -> String {
    const SYMBOLS: [(&str, &str); 13] = [
        ("s", "second"),
        ("sec", "second"),
        ("m", "metre"),
        ("V", "volt"),
        ("A", "amp"),
        ("S", "siemens"),
        ("F", "farad"),
        ("M", "molar"),
        ("K", "kelvin"),
        ("g", "gram"),
        ("Hz", "hertz"),
        ("Ohm", "ohm"),
        ("Ω", "ohm"),
    ];
    let ascii = name.replace(['µ', 'μ'], "u");
    let spelt_out = SYMBOLS.iter().filter_map(|(symbol, stem)| Some(format!("{}{stem}", ascii.strip_suffix(symbol)?)));
    let recased = crate::common_unit_names().filter(|known| known.eq_ignore_ascii_case(name)).map(str::to_owned);
    match [ascii.clone()].into_iter().chain(spelt_out).chain(recased).find(|name| unit_named(name).is_some()) {
        Some(known) => format!("unknown unit `{name}`: did you mean `{known}`?"),
        None => format!("unknown unit `{name}`"),
    }
}
