//! Physical dimensions.

use std::fmt;

use crate::{Exponent, naming};

/// A physical dimension: the exact powers of the SI base units m, kg, s, A, K, mol and cd.
///
/// It prints as a modeller would write it, in unscaled units.
///
/// ```
/// # use saltate_units::Dimension;
/// let slope = Dimension::VOLT.checked_div(Dimension::SECOND).unwrap();
/// assert_eq!(slope.to_string(), "volt/second");
/// ```
#[derive(Clone, Copy, Default, PartialEq, Eq, Hash)]
pub struct Dimension([Exponent; 7]);

macro_rules! named_dimensions {
    ($($name:ident = $exponents:expr, $doc:literal;)*) => {
        impl Dimension {
            $(#[doc = $doc] pub const $name: Self = Self::from_integers($exponents);)*
        }
    };
}

named_dimensions! {
    NONE = [0, 0, 0, 0, 0, 0, 0], "That of a plain number.";
    METRE = [1, 0, 0, 0, 0, 0, 0], "Length.";
    KILOGRAM = [0, 1, 0, 0, 0, 0, 0], "Mass.";
    SECOND = [0, 0, 1, 0, 0, 0, 0], "Time.";
    AMP = [0, 0, 0, 1, 0, 0, 0], "Electric current.";
    KELVIN = [0, 0, 0, 0, 1, 0, 0], "Temperature.";
    MOLE = [0, 0, 0, 0, 0, 1, 0], "Amount of substance.";
    CANDLE = [0, 0, 0, 0, 0, 0, 1], "Luminous intensity.";
    HERTZ = [0, 0, -1, 0, 0, 0, 0], "Frequency, or rate.";
    VOLT = [2, 1, -3, -1, 0, 0, 0], "Electric potential.";
    OHM = [2, 1, -3, -2, 0, 0, 0], "Resistance.";
    SIEMENS = [-2, -1, 3, 2, 0, 0, 0], "Conductance.";
    FARAD = [-2, -1, 4, 2, 0, 0, 0], "Capacitance.";
    COULOMB = [0, 0, 1, 1, 0, 0, 0], "Electric charge.";
    HENRY = [2, 1, -2, -2, 0, 0, 0], "Inductance.";
    WEBER = [2, 1, -2, -1, 0, 0, 0], "Magnetic flux.";
    TESLA = [0, 1, -2, -1, 0, 0, 0], "Magnetic flux density.";
    NEWTON = [1, 1, -2, 0, 0, 0, 0], "Force.";
    PASCAL = [-1, 1, -2, 0, 0, 0, 0], "Pressure.";
    JOULE = [2, 1, -2, 0, 0, 0, 0], "Energy.";
    WATT = [2, 1, -3, 0, 0, 0, 0], "Power.";
    MMOLAR = [-3, 0, 0, 0, 0, 1, 0], "Concentration, whose SI unit, mol/m³, is one millimolar.";
}

impl Dimension {
    /// The dimension with these whole powers of m, kg, s, A, K, mol and cd.
    pub const fn from_integers(powers: [i32; 7]) -> Self {
        let mut exponents = [Exponent::ZERO; 7];
        let mut base = 0;
        while base < 7 {
            exponents[base] = Exponent::integer(powers[base]);
            base += 1;
        }
        Self(exponents)
    }

    /// The dimension with these powers of m, kg, s, A, K, mol and cd.
    pub const fn from_exponents(exponents: [Exponent; 7]) -> Self {
        Self(exponents)
    }

    /// The powers of m, kg, s, A, K, mol and cd.
    pub const fn exponents(self) -> [Exponent; 7] {
        self.0
    }

    /// Whether this is the dimension of a plain number.
    #[inline]
    pub fn is_dimensionless(self) -> bool {
        self == Self::NONE
    }

    /// The dimension of a product, or `None` if an exponent overflows.
    #[inline]
    pub fn checked_mul(self, other: Self) -> Option<Self> {
        self.merge(other, Exponent::checked_add)
    }

    /// The dimension of a quotient, or `None` if an exponent overflows.
    #[inline]
    pub fn checked_div(self, other: Self) -> Option<Self> {
        self.merge(other, Exponent::checked_sub)
    }

    /// The dimension of a power, or `None` if an exponent overflows.
    pub fn checked_pow(self, power: Exponent) -> Option<Self> {
        self.merge(Self([power; 7]), Exponent::checked_mul)
    }

    #[inline]
    fn merge(mut self, other: Self, f: impl Fn(Exponent, Exponent) -> Option<Exponent>) -> Option<Self> {
        for (own, other) in self.0.iter_mut().zip(other.0) {
            *own = f(*own, other)?;
        }
        Some(self)
    }
}

impl fmt::Display for Dimension {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(&naming::spell(&naming::factors(*self)))
    }
}

impl fmt::Debug for Dimension {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        fmt::Display::fmt(self, f)
    }
}
