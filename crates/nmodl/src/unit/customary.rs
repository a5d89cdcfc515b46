//! What modellers mean by the names that modlunit does not know.

use std::sync::LazyLock;

use super::{Unit, table, text};
use crate::pasted;

/// A mole is a plain number, and a `mol` is 1 so that `mmol/liter` is what NEURON calls a concentration.
const NAMES: [(&str, &str); 12] = [
    ("molar", "1/liter"),
    ("M", "1/liter"),
    ("mol", "1"),
    ("degK", "kelvin"),
    ("celsius", "degC"),
    ("um", "micron"),
    ("msec", "millisec"),
    ("usec", "microsec"),
    ("mmHg", "torr"),
    ("Pa", "pascal"),
    ("kJ", "kilojoule"),
    ("J", "joule"),
];

const LETTERS: [(&str, &str); 9] = [
    ("", ""),
    ("f", "femto"),
    ("p", "pico"),
    ("n", "nano"),
    ("u", "micro"),
    ("m", "milli"),
    ("k", "kilo"),
    ("M", "mega"),
    ("G", "giga"),
];

/// A symbol, its meaning after a prefix, and the letters that may come before it. `_` stands for none.
const SYMBOLS: [(&str, &str, &str); 13] = [
    ("V", "volt", "num"),
    ("A", "amp", "_fpnum"),
    ("S", "siemens", "_fpnum"),
    ("mho", "mho", "pnum"),
    ("F", "farad", "_fpnum"),
    ("C", "coulomb", "fpnumk"),
    ("M", "/liter", "pnum"),
    ("mol", "", "fpnum"),
    ("L", "liter", "_fpnum"),
    ("l", "liter", "_u"),
    ("ohm", "ohm", "kMG"),
    ("Ohm", "ohm", "kMG"),
    ("Hz", "hertz", "kM"),
];

static CUSTOMARY: LazyLock<Vec<(String, String)>> = LazyLock::new(|| {
    let mut all: Vec<_> = NAMES.iter().map(|&(name, meaning)| (name.to_owned(), meaning.to_owned())).collect();
    for (symbol, meaning, letters) in SYMBOLS {
        let allowed =
            LETTERS.iter().filter(|(letter, _)| letters.contains(if letter.is_empty() { "_" } else { letter }));
        all.extend(allowed.map(|(letter, prefix)| (format!("{letter}{symbol}"), format!("{prefix}{meaning}"))));
    }
    all
});

/// The right side of the UNITS line that would define a name. It has only built-in names.
pub fn meaning(name: &str) -> Option<&'static str> {
    CUSTOMARY.iter().find(|(known, _)| known == name).map(|(_, meaning)| meaning.as_str())
}

pub fn customary(name: &str) -> Option<Unit> {
    table::evaluate(meaning(name)?, table::built_in)
}

pub fn built_in_or_customary(name: &str) -> Option<Unit> {
    table::built_in(name).or_else(|| customary(name))
}

/// The one spelling that an unknown name can be meant as: without pasted characters, `^` or `*`, or in another case.
///
/// `whole` knows the built-in and the customary names, and those in `defined`.
pub fn respell<'a>(
    part: &text::Name,
    defined: impl Iterator<Item = &'a str>,
    whole: impl Fn(&str) -> Option<Unit>,
) -> Option<String> {
    let name = part.name;
    let stem = name.strip_suffix('^').or(name.strip_suffix("**")).filter(|_| part.power.abs() > 1).unwrap_or(name);
    let spell = |c: char| pasted::in_unit(c).unwrap_or_else(|| if c == '.' { '-' } else { c }.to_string());
    let plain: String = stem.chars().map(spell).collect();
    if plain != name {
        // The minus of `cm−2` or the digit of `cm**-2` would be skipped without a word.
        let keeps_powers = !plain.ends_with('-') && text::split(&plain).skipped_digit.is_none();
        return (keeps_powers && table::evaluate(&plain, &whole).is_some()).then_some(plain);
    }
    // In a symbol, the case of the first letter tells milli from mega, and a unit from an ion.
    let fits = |known: &str| known.eq_ignore_ascii_case(name) && (name.len() > 2 || known.get(..1) == name.get(..1));
    let lower = name.to_ascii_lowercase();
    let others = table::built_in_names().chain(CUSTOMARY.iter().map(|(known, _)| known.as_str()));
    let mut near: Vec<&str> = defined.filter(|known| fits(known)).collect();
    near.extend(others.chain([lower.as_str()]).filter(|known| fits(known)));
    let mut meanings = near.into_iter().filter_map(|known| Some((known, table::look_up(known, &whole)?)));
    let (first, unit) = meanings.next()?;
    meanings.all(|(_, other)| other.matches(unit)).then(|| first.to_owned())
}
