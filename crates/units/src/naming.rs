//! Names a dimension as a modeller would: `siemens/metre**2`, not a list of base units.
//!
//! Each candidate takes a few derived units out of the dimension and leaves the rest in base
//! units. The candidate that is least effort to read wins.

use crate::{Dimension, Exponent};

/// A named unit and its power.
pub(crate) type Factor<'a> = (&'a str, Exponent);

/// The base units with their places in a dimension, in the order in which they are written.
const BASES: [(&str, usize); 7] =
    [("amp", AMP), ("kilogram", KILOGRAM), ("mole", MOLE), ("candle", 6), ("kelvin", 4), ("metre", 0), ("second", 2)];
const KILOGRAM: usize = 1;
const AMP: usize = 3;
const MOLE: usize = 5;

/// Names that are used only for exactly their dimension. The weber is left out, since in a model
/// `volt*second` is nearly always a misplaced time constant.
const ALONE: [(&str, Dimension); 3] =
    [("hertz", Dimension::HERTZ), ("henry", Dimension::HENRY), ("tesla", Dimension::TESLA)];

/// Units that lead a compound name, each with the base unit that it is to cancel.
const LEADERS: [(&str, Dimension, usize); 9] = [
    ("volt", Dimension::VOLT, KILOGRAM),
    ("siemens", Dimension::SIEMENS, KILOGRAM),
    ("farad", Dimension::FARAD, KILOGRAM),
    ("ohm", Dimension::OHM, KILOGRAM),
    ("coulomb", Dimension::COULOMB, AMP),
    ("watt", Dimension::WATT, KILOGRAM),
    ("joule", Dimension::JOULE, KILOGRAM),
    ("newton", Dimension::NEWTON, KILOGRAM),
    ("pascal", Dimension::PASCAL, KILOGRAM),
];

/// The most readable product of unscaled units that has this dimension.
pub(crate) fn factors(dimension: Dimension) -> Vec<Factor<'static>> {
    if let Some(&(name, _)) = ALONE.iter().find(|(_, named)| *named == dimension) {
        return vec![(name, Exponent::ONE)];
    }
    let whole = Candidate { taken: Vec::new(), rest: dimension };
    let mut candidates = vec![whole.clone()];
    candidates.extend(LEADERS.iter().filter_map(|&leader| whole.cancel(leader)));
    if let Some(per_volt) = whole.take("volt", Dimension::VOLT, Exponent::from(-1)) {
        candidates.extend(LEADERS[1..].iter().filter_map(|&leader| per_volt.cancel(leader)));
    }
    let concentration = ("mmolar", Dimension::MMOLAR, MOLE);
    let molar: Vec<_> = candidates.iter().filter_map(|c| c.cancel(concentration)).collect();
    // Where a length remains, `mole/metre**2` says more than `mmolar*metre`.
    let molar = molar.into_iter().filter(|c| c.rest.exponents()[0] == Exponent::ZERO);
    let spellings = candidates.into_iter().chain(molar).map(Candidate::finish);
    let readable = spellings.filter(|factors| has_simple_powers(factors));
    readable.min_by_key(|factors| effort(factors)).unwrap_or_else(|| whole.finish())
}

/// Whether the powers are small enough to be read back as floats, and summed in any order without overflow.
fn has_simple_powers(factors: &[Factor<'_>]) -> bool {
    factors.iter().all(|(_, power)| power.numerator().unsigned_abs() <= 1000 && power.denominator() <= 100)
}

#[derive(Clone)]
struct Candidate {
    taken: Vec<Factor<'static>>,
    rest: Dimension,
}

impl Candidate {
    fn take(&self, name: &'static str, unit: Dimension, power: Exponent) -> Option<Self> {
        let rest = self.rest.checked_div(unit.checked_pow(power)?)?;
        let taken = self.taken.iter().copied().chain([(name, power)]).collect();
        Some(Self { taken, rest })
    }

    /// Takes the power of `unit` that leaves none of the base unit `base`.
    fn cancel(&self, (name, unit, base): (&'static str, Dimension, usize)) -> Option<Self> {
        let power = self.rest.exponents()[base].checked_div(unit.exponents()[base])?;
        (power != Exponent::ZERO).then(|| self.take(name, unit, power))?
    }

    fn finish(mut self) -> Vec<Factor<'static>> {
        let exponents = self.rest.exponents();
        self.taken.extend(BASES.map(|(name, base)| (name, exponents[base])));
        self.taken.retain(|&(_, power)| power != Exponent::ZERO);
        self.taken.sort_by_key(|&(_, power)| power < Exponent::ZERO);
        self.taken
    }
}

fn effort(factors: &[Factor<'_>]) -> u32 {
    let of_factor = |&(name, power): &Factor<'_>| {
        let size = power.numerator().unsigned_abs().min(4);
        let fraction = if power.denominator() == 1 { 0 } else { 3 };
        // Dividing by a time, a length or a voltage is everyday; `1/siemens` is a poor `ohm`.
        let everyday = matches!(name, "second" | "metre" | "volt");
        8 + 2 * size + fraction + u32::from(power < Exponent::ZERO && !everyday)
    };
    factors.iter().map(of_factor).sum()
}

/// Writes a product of units as the text of an expression.
pub(crate) fn spell(factors: &[Factor<'_>]) -> String {
    if !has_simple_powers(factors) {
        return factors.iter().map(|(name, power)| format!("{name}**({power})")).collect::<Vec<_>>().join("*");
    }
    if let [(name, power)] = factors
        && *power != Exponent::from(-1)
    {
        return spell_power(name, power.numerator().into(), power.denominator());
    }
    let side = |sign: i64| -> Vec<String> {
        let signed = factors.iter().map(|(name, p)| (name, sign * i64::from(p.numerator()), p));
        signed
            .filter(|&(_, numerator, _)| numerator > 0)
            .map(|(name, numerator, power)| spell_power(name, numerator, power.denominator()))
            .collect()
    };
    let (above, below) = (side(1), side(-1));
    let above = if above.is_empty() { "1".to_owned() } else { above.join("*") };
    match below.as_slice() {
        [] => above,
        [only] => format!("{above}/{only}"),
        _ => format!("{above}/({})", below.join("*")),
    }
}

fn spell_power(name: &str, numerator: i64, denominator: i32) -> String {
    match (numerator, denominator) {
        (1, 1) => name.to_owned(),
        _ if 100 % denominator == 0 => format!("{name}**{}", numerator as f64 / f64::from(denominator)),
        _ => format!("{name}**({numerator}/{denominator})"),
    }
}
