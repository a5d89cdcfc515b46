//! The language of units.

use saltate_nmodl::{NeuronUnit, Unit};
use saltate_units::Dimension;

fn unit(text: &str) -> Unit {
    text.parse().unwrap()
}

#[track_caller]
fn assert_near(found: f64, expected: f64, what: &str) {
    assert!((found / expected - 1.0).abs() < 1e-9, "{what}: {found}, not {expected}");
}

#[test]
fn spellings_convert() {
    for (from, factor, to) in [
        ("1.111-5 m2-kg/sec2-coul", 1.111e-5, "volt"),
        ("1|12 foot", 1.0, "inch"),
        ("1+3", 1000.0, ""),
        ("-", 1.0, "1"),
        ("cm-2", 1.0, "cm"),
        ("1e-3", 1.602176634e-19, "coulomb"),
        ("m/sec/sec", 1.0, "m/sec2"),
        ("milli/liter", 1.0, "/m3"),
        ("kilomillivolts", 1.0, "V"),
        ("megohms", 1e6, "ohm"),
        ("microns", 1e-15, "sec"),
        ("faraday", 96485.33212, "coul"),
        ("k-mole", 8.314462618, "joule/degC"),
        ("pS/um2", 1e-4, "S/cm2"),
        ("mmol/L", 1.0, "mM"),
    ] {
        assert_near(unit(from).factor_to(unit(to)).unwrap(), factor, from);
    }
    assert_eq!((unit("mV").dimension(), unit("mV").factor_to(unit("ms"))), (Dimension::VOLT, None));
}

#[test]
fn a_bad_unit_is_an_error_at_its_name() {
    let error = "mV/DegC".parse::<Unit>().unwrap_err();
    assert_eq!((error.location().unwrap().text(), error.help()), ("DegC", Some("write `degC`")));
    for text in ["cm^2", "(mV)", "1|0", "1+999", "/10 ms"] {
        assert!(text.parse::<Unit>().is_err(), "{text}");
    }
}

#[test]
fn neurons_units_are_what_their_symbols_say() {
    use NeuronUnit::*;
    let all = [Time, Voltage, CurrentDensity, Current, Concentration, SpecificCapacitance, Length];
    for default in all.into_iter().chain([ConductanceDensity, Conductance, Resistivity, Resistance]) {
        let written = unit(default.symbol());
        let amount = if default == Concentration { Dimension::MOLE } else { Dimension::NONE };
        assert_near(default.scale(), written.scale(), default.symbol());
        assert_eq!(Some(default.dimension()), written.dimension().checked_mul(amount));
    }
}
