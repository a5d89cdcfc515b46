//! The names of units and physical constants.
//!
//! A name is an optional prefix, a stem and an optional power: `mvolt`, `um2`. It is taken apart
//! when asked for, so there is no table to build.

use crate::{Dimension, Exponent, units};

/// What a name stands for: a size in SI units and a dimension.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Unit {
    /// The size in SI units: `1e-3` for `ms`.
    pub scale: f64,
    /// The dimension.
    pub dimension: Dimension,
}

/// The prefixes for the powers of a thousand, from 10⁻²⁴ to 10²⁴.
const THOUSANDS: [&str; 17] = ["y", "z", "a", "f", "p", "n", "u", "m", "", "k", "M", "G", "T", "P", "E", "Z", "Y"];

/// The prefixes that only litres take, with their powers of ten.
const TENS: [(&str, i32); 4] = [("c", -2), ("d", -1), ("da", 1), ("h", 2)];

/// Which names are made from a stem.
#[derive(Clone, Copy, PartialEq)]
enum Forms {
    /// Any prefix of [`THOUSANDS`], and the powers 2 and 3.
    All,
    /// Any prefix of [`THOUSANDS`] or [`TENS`], and no power.
    Prefixes,
    /// The powers 2 and 3, and no prefix.
    Powers,
    /// The stem alone.
    Bare,
}

/// The stem's size as a power of ten, its dimension and its forms.
type Stem = (i32, Dimension, Forms);

macro_rules! stems {
    ($($($name:literal)|+ => $decade:literal, $dimension:expr, $forms:ident;)*) => {
        const STEM_NAMES: &[&str] = &[$($($name,)+)*];

        fn stem_named(name: &str) -> Option<Stem> {
            match name {
                $($($name)|+ => Some(($decade, const { $dimension }, Forms::$forms)),)*
                _ => None,
            }
        }
    };
}

// One-letter symbols are absent on purpose, as are most two-letter ones: they are what people
// call their variables.
stems! {
    "second" => 0, Dimension::SECOND, All;
    "volt" => 0, Dimension::VOLT, All;
    "amp" | "ampere" => 0, Dimension::AMP, All;
    "siemens" => 0, Dimension::SIEMENS, All;
    "farad" => 0, Dimension::FARAD, All;
    "ohm" => 0, Dimension::OHM, All;
    "hertz" | "becquerel" => 0, Dimension::HERTZ, All;
    "metre" | "meter" => 0, Dimension::METRE, All;
    "mole" | "mol" => 0, Dimension::MOLE, All;
    "molar" => 3, Dimension::MMOLAR, All;
    "coulomb" => 0, Dimension::COULOMB, All;
    "gram" | "gramme" => -3, Dimension::KILOGRAM, All;
    "candle" | "lumen" => 0, Dimension::CANDLE, All;
    "henry" => 0, Dimension::HENRY, All;
    "weber" => 0, Dimension::WEBER, All;
    "tesla" => 0, Dimension::TESLA, All;
    "newton" => 0, Dimension::NEWTON, All;
    "pascal" => 0, Dimension::PASCAL, All;
    "joule" => 0, Dimension::JOULE, All;
    "watt" => 0, Dimension::WATT, All;
    "radian" | "steradian" => 0, Dimension::NONE, All;
    "lux" => 0, Dimension::from_integers([-2, 0, 0, 0, 0, 0, 1]), All;
    "gray" | "sievert" => 0, Dimension::from_integers([2, 0, -2, 0, 0, 0, 0]), All;
    "katal" => 0, Dimension::from_integers([0, 0, -1, 0, 0, 1, 0]), All;
    "litre" | "liter" => -3, Dimension::from_integers([3, 0, 0, 0, 0, 0, 0]), Prefixes;
    "kelvin" => 0, Dimension::KELVIN, Powers;
    "kilogram" | "kilogramme" => 0, Dimension::KILOGRAM, Powers;
    "cm" => -2, Dimension::METRE, Powers;
    "mm" => -3, Dimension::METRE, Powers;
    "um" => -6, Dimension::METRE, Powers;
    "cmetre" | "cmeter" => -2, Dimension::METRE, Bare;
    "ms" => -3, Dimension::SECOND, Bare;
    "us" => -6, Dimension::SECOND, Bare;
    "mV" => -3, Dimension::VOLT, Bare;
    "mA" => -3, Dimension::AMP, Bare;
    "uA" => -6, Dimension::AMP, Bare;
    "nA" => -9, Dimension::AMP, Bare;
    "pA" => -12, Dimension::AMP, Bare;
    "mS" => -3, Dimension::SIEMENS, Bare;
    "uS" => -6, Dimension::SIEMENS, Bare;
    "nS" => -9, Dimension::SIEMENS, Bare;
    "uF" => -6, Dimension::FARAD, Bare;
    "nF" => -9, Dimension::FARAD, Bare;
    "pF" => -12, Dimension::FARAD, Bare;
    "Hz" => 0, Dimension::HERTZ, Bare;
    "kHz" => 3, Dimension::HERTZ, Bare;
    "MHz" => 6, Dimension::HERTZ, Bare;
    "mM" => 0, Dimension::MMOLAR, Bare;
    "uM" => -3, Dimension::MMOLAR, Bare;
    "nM" => -6, Dimension::MMOLAR, Bare;
}

/// The unit of this name, such as `volt`, `mV`, `msiemens` or `um2`.
pub fn unit_named(name: &str) -> Option<Unit> {
    let (name, power) = match (name.strip_suffix('2'), name.strip_suffix('3')) {
        (Some(name), _) => (name, 2),
        (_, Some(name)) => (name, 3),
        _ => (name, 1),
    };
    let (decade, dimension, forms) = stem_named(name).or_else(|| prefixed_stem(name))?;
    if power == 1 {
        return Some(Unit { scale: power_of_ten(decade), dimension });
    }
    matches!(forms, Forms::All | Forms::Powers).then_some(Unit {
        scale: power_of_ten(decade * power),
        dimension: dimension.checked_pow(Exponent::from(power))?,
    })
}

fn prefixed_stem(name: &str) -> Option<Stem> {
    (1..=2).find_map(|length| {
        let (prefix, stem) = name.split_at_checked(length)?;
        let (decade, dimension, forms) = stem_named(stem)?;
        let tens = match forms {
            Forms::All => &[][..],
            Forms::Prefixes => &TENS,
            Forms::Powers | Forms::Bare => return None,
        };
        let mut prefixes = thousands().chain(tens.iter().copied());
        let (_, shift) = prefixes.find(|&(known, _)| known == prefix)?;
        Some((decade + shift, dimension, forms))
    })
}

/// The prefixes for the powers of a thousand, smallest first, with their powers of ten.
pub(crate) fn thousands() -> impl Iterator<Item = (&'static str, i32)> {
    THOUSANDS.into_iter().zip((-24..).step_by(3))
}

/// The float nearest to 10ⁿ, for n of two digits at most. `powi` would be off by a few ulps.
fn power_of_ten(n: i32) -> f64 {
    let size = n.unsigned_abs() as u8;
    let text = [b'1', b'e', if n < 0 { b'-' } else { b'+' }, b'0' + size / 10, b'0' + size % 10];
    let parsed = str::from_utf8(&text).ok().and_then(|text| text.parse().ok());
    parsed.expect("no unit is beyond 10 to the power of 99")
}

/// The physical constant of this name, such as `faraday_constant`, with its CODATA 2014 value.
pub fn constant_named(name: &str) -> Option<Unit> {
    let &(_, constant) = units::PHYSICAL_CONSTANTS.iter().find(|&&(known, _)| known == name)?;
    Some(Unit { scale: constant.si(), dimension: constant.dimension() })
}

/// The names worth suggesting for a misspelt unit: those with no prefix, and the short ones.
pub fn common_unit_names() -> impl Iterator<Item = &'static str> {
    STEM_NAMES.iter().copied()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn scales_are_the_nearest_floats() {
        let scales = [
            ("ms", 1e-3),
            ("mV", 1e-3),
            ("mM", 1.0),
            ("mmolar", 1.0),
            ("kgram", 1.0),
            ("cm2", 1e-4),
            ("dalitre", 1e-2),
            ("ygram3", 1e-81),
            ("Ymolar3", 1e81),
        ];
        for (name, scale) in scales {
            assert_eq!(unit_named(name).unwrap().scale, scale, "{name}");
        }
        assert_eq!(unit_named("um3").unwrap().dimension, unit_named("litre").unwrap().dimension);
    }

    #[test]
    fn likely_variable_names_are_not_units() {
        let names = "mv msec V S nm celsius m s ms2 mkelvin cvolt litre2 volt4 volt22 kmV 2 µs é2";
        for name in names.split(' ').chain([""]) {
            assert_eq!(unit_named(name), None, "{name}");
        }
    }

    #[test]
    fn constants_are_consistent() {
        let scale = |name| constant_named(name).unwrap().scale;
        let faraday = scale("avogadro_constant") * scale("elementary_charge");
        assert!((faraday / scale("faraday_constant") - 1.0).abs() < 1e-9);
        assert_eq!(unit_named("faraday_constant"), None);
    }
}
