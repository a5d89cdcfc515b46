//! A unit that remembers the names it was made of, so that messages can speak as the file does.

use std::fmt;

use smallvec::SmallVec;

use super::{Unit, is_one, table};

/// A product of more names is shown in SI units, which keeps long products linear in time.
const MOST_NAMES: usize = 12;

/// In a product of more names, none are cancelled, as every choice of them is tried.
const MOST_CANCELLED: usize = 6;

const SI_NAMES: [&str; 7] = ["m", "kg", "s", "amp", "K", "mole", "cd"];

#[derive(Clone, Debug)]
pub struct Spelled<'a> {
    pub unit: Unit,
    number: f64,
    /// Each name, with its meaning and its power.
    names: SmallVec<[(&'a str, Unit, i32); 1]>,
}

impl<'a> Spelled<'a> {
    pub fn number(number: f64) -> Self {
        Self { unit: Unit::number(number), number, names: SmallVec::new() }
    }

    pub fn name(name: &'a str, unit: Unit) -> Self {
        Self { unit, number: 1.0, names: SmallVec::from_slice(&[(name, unit, 1)]) }
    }

    /// This times a power of `other`, unless an exponent overflows.
    pub fn times(&self, other: &Self, power: i32) -> Option<Self> {
        let unit = self.unit.times(other.unit, power)?;
        let mut names = self.names.clone();
        for &(name, meaning, own_power) in &other.names {
            let added = own_power.checked_mul(power)?;
            match names.iter_mut().find(|(known, ..)| *known == name) {
                Some((.., sum)) => *sum = sum.checked_add(added)?,
                None => names.push((name, meaning, added)),
            }
        }
        names.retain(|&mut (.., power)| power != 0);
        if names.len() > MOST_NAMES {
            let powers = unit.dimension().exponents().map(|exponent| exponent.numerator());
            let used = SI_NAMES.into_iter().zip(powers).filter(|&(_, power)| power != 0);
            let names = used.filter_map(|(name, power)| Some((name, table::built_in(name)?, power))).collect();
            return Some(Self { unit, number: unit.scale(), names });
        }
        Some(Self { unit, number: self.number * other.number.powi(power), names })
    }

    /// Without the most names that cancel, as `mho-mV/mA` does.
    pub fn simplified(&self) -> Self {
        let part = |kept: usize| {
            let mut names = self.names.iter().enumerate().filter(|(index, _)| kept >> index & 1 == 1);
            names.try_fold(Self::number(self.number), |part, (_, &(name, unit, power))| {
                part.times(&Self::name(name, unit), power)
            })
        };
        let choices = if (3..=MOST_CANCELLED).contains(&self.names.len()) { 1 << self.names.len() } else { 0 };
        let parts = (1..choices).filter_map(part).filter(|part| part.unit.matches(self.unit));
        parts.min_by_key(Self::length).unwrap_or_else(|| self.clone())
    }

    pub fn is_number(&self) -> bool {
        self.names.is_empty()
    }

    /// How many names and numbers it takes to write.
    pub fn length(&self) -> usize {
        self.names.len() + usize::from(!is_one(self.number))
    }
}

/// As NMODL writes it, without parentheses.
impl fmt::Display for Spelled<'_> {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let side = |sign: i32| {
            let names = self.names.iter().filter(|(.., power)| power.signum() == sign);
            let written = names.map(|&(name, _, power)| match power.unsigned_abs() {
                1 => name.to_owned(),
                power => format!("{name}{power}"),
            });
            written.collect::<Vec<_>>().join("-")
        };
        let (above, below) = (side(1), side(-1));
        if !is_one(self.number) || self.names.is_empty() {
            let number = write_number(self.number).replace("e-", "-").replace('e', "+");
            write!(f, "{number}{}", if above.is_empty() { "" } else { " " })?;
        }
        write!(f, "{above}{}{below}", if below.is_empty() { "" } else { "/" })
    }
}

/// A scale, rid of the rounding errors of its making: `0.001`, `1e-6`, `0.0833333333333`.
pub fn write_number(number: f64) -> String {
    let rounded: f64 = format!("{number:.11e}").parse().unwrap_or(number);
    if (1e-4..1e5).contains(&rounded) { rounded.to_string() } else { format!("{rounded:e}") }
}
