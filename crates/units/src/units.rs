//! Common units and the physical constants, as scalar [`Quantity`] values.
//!
//! They have the names that models use. Any other unit of a model can be parsed.
//!
//! ```
//! # use saltate_units::{Quantity, units};
//! use units::{cm2, mV, uF};
//!
//! let charge_density = 1.0 * uF / cm2 * (-65.0 * mV);
//! assert_eq!(charge_density.to_string(), "-650 ucoulomb/metre**2");
//! let picowatt: Quantity = "pwatt".parse()?;
//! # Ok::<(), saltate_units::QuantityError>(())
//! ```
//!
//! Import them by name. Rust takes the name of a constant in a pattern for that constant, so a
//! glob import would keep you from calling a variable `second` or `ms`.

#![allow(non_upper_case_globals, reason = "case tells milli from mega")]

use crate::{Dimension, Quantity};

const AREA: Dimension = Dimension::from_integers([2, 0, 0, 0, 0, 0, 0]);
const VOLUME: Dimension = Dimension::from_integers([3, 0, 0, 0, 0, 0, 0]);

macro_rules! units {
    ($($dimension:expr => $($name:ident = $scale:literal),+;)*) => {
        $($(
            #[doc = concat!("The unit `", stringify!($name), "`, which is ", stringify!($scale), " in SI units.")]
            pub const $name: Quantity = Quantity::from_si($scale, $dimension);
        )+)*

        #[test]
        fn each_unit_is_what_its_name_means_in_a_model() {
            for (name, unit) in [$($((stringify!($name), $name),)+)*] {
                let expected = crate::Unit { scale: unit.si(), dimension: unit.dimension() };
                assert_eq!(crate::unit_named(name), Some(expected), "{name}");
            }
        }
    };
}

units! {
    Dimension::SECOND => second = 1.0, ms = 1e-3, us = 1e-6, msecond = 1e-3, usecond = 1e-6, nsecond = 1e-9;
    Dimension::HERTZ => hertz = 1.0, Hz = 1.0, kHz = 1e3, MHz = 1e6;
    Dimension::VOLT => volt = 1.0, mV = 1e-3, mvolt = 1e-3, uvolt = 1e-6;
    Dimension::AMP => amp = 1.0, ampere = 1.0, mA = 1e-3, uA = 1e-6, nA = 1e-9, pA = 1e-12, famp = 1e-15;
    Dimension::SIEMENS => siemens = 1.0, mS = 1e-3, uS = 1e-6, nS = 1e-9, msiemens = 1e-3, psiemens = 1e-12;
    Dimension::FARAD => farad = 1.0, uF = 1e-6, nF = 1e-9, pF = 1e-12, ufarad = 1e-6;
    Dimension::OHM => ohm = 1.0, kohm = 1e3, Mohm = 1e6, Gohm = 1e9;
    Dimension::COULOMB => coulomb = 1.0, ncoulomb = 1e-9, pcoulomb = 1e-12;
    Dimension::METRE => metre = 1.0, meter = 1.0, cm = 1e-2, mm = 1e-3, um = 1e-6, nmetre = 1e-9, nmeter = 1e-9;
    AREA => metre2 = 1.0, meter2 = 1.0, cm2 = 1e-4, mm2 = 1e-6, um2 = 1e-12;
    VOLUME => metre3 = 1.0, meter3 = 1.0, cm3 = 1e-6, mm3 = 1e-9, um3 = 1e-18, litre = 1e-3, liter = 1e-3;
    Dimension::MMOLAR => molar = 1e3, mmolar = 1.0, umolar = 1e-3, nmolar = 1e-6, mM = 1.0, uM = 1e-3, nM = 1e-6;
    Dimension::MOLE => mole = 1.0, mol = 1.0;
    Dimension::KILOGRAM => kilogram = 1.0, gram = 1e-3;
    Dimension::KELVIN => kelvin = 1.0;
    Dimension::CANDLE => candle = 1.0;
    Dimension::NEWTON => newton = 1.0;
    Dimension::PASCAL => pascal = 1.0;
    Dimension::JOULE => joule = 1.0;
    Dimension::WATT => watt = 1.0;
    Dimension::HENRY => henry = 1.0;
    Dimension::WEBER => weber = 1.0;
    Dimension::TESLA => tesla = 1.0;
    Dimension::NONE => radian = 1.0;
}

macro_rules! physical_constants {
    ($($(#[$doc:meta])* $name:ident = $value:expr, $powers:expr;)*) => {
        $($(#[$doc])* pub const $name: Quantity = Quantity::from_si($value, Dimension::from_integers($powers));)*

        pub(crate) const PHYSICAL_CONSTANTS: &[(&str, Quantity)] = &[$((stringify!($name), $name)),*];
    };
}

// The values are those of CODATA 2014, as in Brian.
physical_constants! {
    /// The number of particles in a mole.
    avogadro_constant = 6.022140857e23, [0, 0, 0, 0, 0, -1, 0];
    /// Boltzmann's constant, k.
    boltzmann_constant = 1.38064852e-23, [2, 1, -2, 0, -1, 0, 0];
    /// The permittivity of the vacuum, ε₀.
    electric_constant = 8.854187817e-12, [-3, -1, 4, 2, 0, 0, 0];
    /// The rest mass of the electron.
    electron_mass = 9.10938356e-31, [0, 1, 0, 0, 0, 0, 0];
    /// The charge of the proton, e.
    elementary_charge = 1.6021766208e-19, [0, 0, 1, 1, 0, 0, 0];
    /// The charge of a mole of protons, F.
    faraday_constant = 96485.33289, [0, 0, 1, 1, 0, -1, 0];
    /// The molar gas constant, R.
    gas_constant = 8.3144598, [2, 1, -2, 0, -1, -1, 0];
    /// The permeability of the vacuum, μ₀.
    magnetic_constant = 4.0 * std::f64::consts::PI * 1e-7, [1, 1, -2, -2, 0, 0, 0];
    /// One gram per mole.
    molar_mass_constant = 1e-3, [0, 1, 0, 0, 0, -1, 0];
    /// 0 °C, in kelvin.
    zero_celsius = 273.15, [0, 0, 0, 0, 1, 0, 0];
}
