//! NMODL's units: a scale and a dimension.

pub(crate) mod customary;
mod neuron;
pub(crate) mod spelled;
pub(crate) mod table;
pub(crate) mod text;

use std::str::FromStr;

use saltate_diagnostics::{Diagnostic, Kind, Source};
use saltate_units::{Dimension, Exponent};

pub use neuron::NeuronUnit;

/// How far apart two scales may be and still count as equal.
const TOLERANCE: f64 = 1e-5;

/// A unit as NMODL writes it, such as `mA/cm2` or `1.111-5 m2-kg/sec2-coul`.
///
/// It is parsed without its parentheses. The names are modlunit's, and the abbreviations that UNITS blocks
/// customarily define, such as `mV`, `nA`, `uS`, `mM` and `um`.
///
/// In NMODL a mole is a plain number, so the dimension of `mM` is that of `/liter`.
/// [`NeuronUnit::Concentration`] has the dimension that a quantity of concentration has.
///
/// ```
/// # use saltate_nmodl::Unit;
/// let from: Unit = "mA/cm2".parse()?;
/// let factor = from.factor_to("amp/m2".parse()?).unwrap();
/// assert!((factor - 10.0).abs() < 1e-12);
/// assert_eq!(from.factor_to("volt".parse()?), None);
/// # Ok::<(), saltate_diagnostics::Diagnostic>(())
/// ```
#[derive(Clone, Copy, Debug)]
pub struct Unit {
    scale: f64,
    dimension: Dimension,
}

impl Unit {
    pub(crate) const ONE: Self = Self::number(1.0);

    /// The size of this unit in SI units: 0.001 for `millivolt`.
    pub fn scale(self) -> f64 {
        self.scale
    }

    /// What this unit measures.
    pub fn dimension(self) -> Dimension {
        self.dimension
    }

    /// What to multiply a number in this unit by to have it in `other`, or `None` if their dimensions differ.
    pub fn factor_to(self, other: Self) -> Option<f64> {
        (self.dimension == other.dimension).then(|| self.scale / other.scale)
    }

    pub(crate) const fn number(scale: f64) -> Self {
        Self { scale, dimension: Dimension::NONE }
    }

    /// Whether the check takes the two for the same.
    pub(crate) fn matches(self, other: Self) -> bool {
        other.factor_to(self).is_some_and(is_one)
    }

    /// This times a power of `other`, unless an exponent overflows.
    pub(crate) fn times(self, other: Self, power: i32) -> Option<Self> {
        let dimension = match power {
            _ if other.dimension.is_dimensionless() => self.dimension,
            1 => self.dimension.checked_mul(other.dimension)?,
            _ => self.dimension.checked_mul(other.dimension.checked_pow(Exponent::new(power, 1)?)?)?,
        };
        let size = other.scale.powi(power.checked_abs()?);
        Some(Self { scale: if power < 0 { self.scale / size } else { self.scale * size }, dimension })
    }
}

/// Whether a ratio of scales counts as 1.
pub(crate) fn is_one(ratio: f64) -> bool {
    (ratio - 1.0).abs() <= TOLERANCE
}

impl FromStr for Unit {
    type Err = Diagnostic;

    fn from_str(written: &str) -> Result<Self, Diagnostic> {
        let error =
            |message: String, bytes| Diagnostic::error(Kind::Unit, message).at(Source::new("unit", written).at(bytes));
        let out_of_range = || error("this unit is too large or too small".to_owned(), 0..written.len());
        let parts = text::split(written);
        let mut unit = Self::number(parts.number);
        for part in parts.names {
            let Some(named) = table::look_up(part.name, customary::built_in_or_customary) else {
                let spelling = customary::respell(&part, std::iter::empty(), customary::built_in_or_customary);
                return Err(error(format!("unknown unit `{}`", part.name), part.bytes())
                    .with_optional_help(spelling.map(|spelling| format!("write `{spelling}`"))));
            };
            unit = unit.times(named, part.power).ok_or_else(out_of_range)?;
        }
        if unit.scale.is_normal() { Ok(unit) } else { Err(out_of_range()) }
    }
}
