//! The built-in names of units, and how a name is looked up.

use std::sync::LazyLock;

use rustc_hash::FxHashMap;
use saltate_units::Dimension;

use super::{Unit, text};

/// No longer name is taken apart, as that takes time in the square of its length.
const LONGEST_NAME: usize = 100;

/// In the order in which they are tried.
const PREFIXES: [(&str, f64); 16] = [
    ("atto", 1e-18),
    ("femto", 1e-15),
    ("pico", 1e-12),
    ("nano", 1e-9),
    ("micro", 1e-6),
    ("milli", 1e-3),
    ("centi", 1e-2),
    ("deci", 1e-1),
    ("deka", 1e1),
    ("hecta", 1e2),
    ("hecto", 1e2),
    ("kilo", 1e3),
    ("mega", 1e6),
    ("meg", 1e6),
    ("giga", 1e9),
    ("tera", 1e12),
];

const BASES: [(&str, Dimension); 6] = [
    ("m meter metre", Dimension::METRE),
    ("kg", Dimension::KILOGRAM),
    ("s sec second", Dimension::SECOND),
    ("amp ampere", Dimension::AMP),
    ("K kelvin degC", Dimension::KELVIN),
    ("cd candela", Dimension::CANDLE),
];

/// Names of one unit, and its meaning in earlier names. The values are those that NEURON 9 uses.
const DEFINITIONS: &[(&str, &str)] = &[
    // Numbers and angles. NEURON counts an angle in turns.
    ("pi", "3.141592653589793"),
    ("mole", "6.02214076+23"),
    ("% percent", "0.01"),
    ("turn rev", "1"),
    ("degree", "1|360 turn"),
    ("radian", "0.5 turn/pi"),
    ("sr steradian", "radian2"),
    // Time
    ("ns", "nanosec"),
    ("us sigma", "microsec"),
    ("ms", "millisec"),
    ("min minute", "60 sec"),
    ("hr hour", "3600 sec"),
    ("da day", "24 hour"),
    ("week", "7 day"),
    ("yr year", "365.24219879 day"),
    ("month", "1|12 year"),
    ("Hz hz hertz becquerel", "/sec"),
    ("khz", "kilohertz"),
    ("mhz", "megahertz"),
    ("rpm", "turn/min"),
    ("curie", "37 gigabecquerel"),
    // Length and volume
    ("fermi", "femtometer"),
    ("angstrom", "100 picometer"),
    ("nm", "nanometer"),
    ("micron", "micrometer"),
    ("mm", "millimeter"),
    ("cm", "centimeter"),
    ("km", "kilometer"),
    ("in inch", "25.4 mm"),
    ("mil", "milliinch"),
    ("ft foot feet", "12 inch"),
    ("yd yard", "36 inch"),
    ("mi mile", "1760 yard"),
    ("cc ml", "cm3"),
    ("liter litre", "0.001 m3"),
    ("gallon", "231 inch3"),
    // Mass
    ("gm gram gramme", "0.001 kg"),
    ("mg", "milligram"),
    ("tonne", "1000 kg"),
    ("lb pound", "453.59237 gram"),
    ("oz ounce", "0.0625 pound"),
    ("amu atomicmassunit dalton", "1.66044-27 kg"),
    ("electronmass", "9.1095-31 kg"),
    ("protonmass", "1.6726-27 kg"),
    ("neutronmass", "1.6606-27 kg"),
    // Mechanics and heat
    ("c", "299792458 m/sec"),
    ("g", "9.80665 m/sec2"),
    ("N nt newton", "m-kg/sec2"),
    ("dyne", "10 micronewton"),
    ("pascal", "newton/m2"),
    ("bar", "100 kilopascal"),
    ("atm atmosphere", "101325 pascal"),
    ("psi", "pound-g/inch2"),
    ("hg mercury", "133322 pascal/m"),
    ("torr", "mm-mercury"),
    ("water", "g-kg/liter"),
    ("poise", "0.1 pascal-sec"),
    ("stoke", "cm2/sec"),
    ("joule", "newton-m"),
    ("erg", "dyne-cm"),
    ("cal calorie", "4.1868 joule"),
    ("kcal", "kilocalorie"),
    ("rad", "0.01 joule/kg"),
    ("watt", "joule/sec"),
    ("degF", "5|9 kelvin"),
    ("k boltzmann", "1.380649-23 joule/kelvin"),
    ("R gasconstant", "boltzmann-mole"),
    ("planck", "6.62607015-34 joule-sec"),
    ("hbar", "planck-radian"),
    // Electricity and magnetism
    ("C coul coulomb", "amp-sec"),
    ("e", "1.602176634-19 coulomb"),
    ("faraday", "mole-e"),
    ("debye", "3.336-30 coulomb-m"),
    ("V volt", "joule/coulomb"),
    ("eV ev electronvolt", "e-volt"),
    ("kev", "kiloelectronvolt"),
    ("rydberg", "13.6054 eV"),
    ("ohm", "volt/amp"),
    ("kilohm", "1000 ohm"),
    ("megohm", "1000000 ohm"),
    ("siemens mho", "amp/volt"),
    ("farad", "coulomb/volt"),
    ("pf", "picofarad"),
    ("weber", "volt-sec"),
    ("henry", "weber/amp"),
    ("mh", "millihenry"),
    ("tesla", "weber/m2"),
    ("gauss", "100 microtesla"),
    ("gamma", "nanotesla"),
    // Light
    ("lumen", "candela-steradian"),
    ("lux", "lumen/m2"),
    ("lambert", "candela/cm2-pi"),
];

static BUILT_IN: LazyLock<FxHashMap<&str, Unit>> = LazyLock::new(|| {
    let mut table = FxHashMap::default();
    for (names, dimension) in BASES {
        table.extend(names.split(' ').map(|name| (name, Unit { scale: 1.0, dimension })));
    }
    for (names, meaning) in DEFINITIONS {
        let unit = evaluate(meaning, |name| table.get(name).copied()).expect("a definition uses earlier names");
        table.extend(names.split(' ').map(|name| (name, unit)));
    }
    table
});

/// The unit with exactly this name.
pub fn built_in(name: &str) -> Option<Unit> {
    BUILT_IN.get(name).copied()
}

pub fn built_in_names<'a>() -> impl Iterator<Item = &'a str> {
    let lists = BASES.iter().map(|&(names, _)| names).chain(DEFINITIONS.iter().map(|&(names, _)| names));
    lists.flat_map(|names| names.split(' '))
}

/// Tries the whole name, then without a prefix, then without a final `s`, and never goes back.
pub fn look_up<'a>(mut name: &'a str, mut whole: impl FnMut(&'a str) -> Option<Unit>) -> Option<Unit> {
    let mut scale = 1.0;
    loop {
        if let Some(unit) = if name.is_empty() { Some(Unit::ONE) } else { whole(name) } {
            return Some(Unit { scale: scale * unit.scale, ..unit });
        }
        if name.len() > LONGEST_NAME {
            return None;
        }
        match PREFIXES.iter().find_map(|&(prefix, size)| Some((name.strip_prefix(prefix)?, size))) {
            Some((rest, size)) => (name, scale) = (rest, scale * size),
            None => name = name.strip_suffix('s').filter(|rest| !rest.is_empty())?,
        }
    }
}

/// The unit that a text stands for, if `whole` knows its names.
pub fn evaluate(written: &str, whole: impl Fn(&str) -> Option<Unit>) -> Option<Unit> {
    let parts = text::split(written);
    let times = |unit: Unit, part: &text::Name| unit.times(look_up(part.name, &whole)?, part.power);
    parts.names.iter().try_fold(Unit::number(parts.number), times)
}
