//! Parsing and printing.

use ndarray::array;
use saltate_units::units::{cm, mV, ms, nS, pF, uF, volt};
use saltate_units::{Exponent, Quantity, best_unit};

use crate::*;

fn parse(text: &str) -> Quantity {
    text.parse().unwrap()
}

#[test]
fn text_means_what_the_same_arithmetic_does() {
    assert_eq!(parse("20*pF"), 20.0 * pF);
    assert_eq!(parse(" -65 mV\n"), -65.0 * mV);
    assert_eq!(parse("+6.5e1mV"), 65.0 * mV);
    assert_eq!(parse("1 uF/cm**2"), uF / cm.square().unwrap());
    check(parse("2Evolt"), 2e18, "volt");
    check(parse("-2**2"), -4.0, "1");
    check(parse("2**3**2"), 512.0, "1");
    check(parse("3 mV**2"), 3e-6, "volt**2");
    check(parse("6 volt / 2 second * -amp"), -3.0, "watt/second");
    check(parse("(4*second)**-.5"), 0.5, "1/second**(1/2)");
    check(parse("-inf volt"), -INF, "volt");
    check(parse("zero_celsius"), 273.15, "kelvin");
}

#[test]
fn bad_text_is_an_error_at_its_place() {
    let mistakes = [
        ("", "", "expected a number or a unit, but the text ends"),
        ("5 mv", "mv", "did you mean `mV`?"),
        ("5 nm", "nm", "did you mean `nmetre`?"),
        ("5 µs", "µs", "did you mean `us`?"),
        ("5 furlong", "furlong", "unknown unit `furlong`"),
        ("cm^2", "^", "`**`"),
        ("1,5 mV", ",", "found `,`"),
        ("1.2.3 mV", "1.2.3", "not a number"),
        ("1e999", "1e999", "not a number"),
        ("mV ms", "m", "expected `*`"),
        ("(1 mV", "", "expected `)`"),
        ("1/2 ms", "1/2 ms", "add parentheses"),
        ("2 * volt**ms ", "volt**ms", "second"),
        ("volt**2e9", "volt**2e9", "simple fractions"),
        (&"(".repeat(100_000), "", "nests"),
        (&"2**".repeat(100_000), "", "nests"),
    ];
    for (text, place, message) in mistakes {
        let error = text.parse::<Quantity>().unwrap_err();
        assert_eq!((error.kind(), &text[error.span().unwrap()]), (ErrorKind::Parse, place));
        assert!(error.to_string().contains(message), "{error}");
    }
    assert!("mV".parse::<Dimension>().unwrap_err().to_string().contains("use `volt`"));
}

#[test]
fn dimensions_have_the_names_that_modellers_use() {
    let names = "1 volt hertz watt mmolar volt**2 volt/second volt*second 1/volt siemens/metre**2 siemens/volt \
        mmolar/second 1/(mmolar*second) ohm*metre mole/metre**2 joule/(mole*kelvin) second**-0.5 volt/second**0.5 \
        second**(1/3)";
    for name in names.split(' ') {
        assert_eq!(dimension(name).to_string(), name);
    }
}

#[test]
fn whatever_is_printed_parses_back() {
    let powers = [(0, 1), (0, 1), (0, 1), (1, 1), (-1, 1), (2, 1), (-2, 1), (-3, 1), (1, 2), (-2, 3)];
    for seed in 0..1500_usize {
        let digit = |base: usize| seed * 7_368_787 / 10_usize.pow(base as u32) % 10;
        let exponents = std::array::from_fn(|base| match (seed % 2, base) {
            (0, 4..) => Exponent::ZERO,
            _ => Exponent::new(powers[digit(base)].0, powers[digit(base)].1).unwrap(),
        });
        let q = Quantity::from_si(-2.5 * 10_f64.powi(seed as i32 % 50 - 30), Dimension::from_exponents(exponents));
        check(parse(&q.to_string()), q.si(), &q.dimension().to_string());
    }
    let extreme = Dimension::from_integers([i32::MIN, i32::MAX, i32::MIN, i32::MAX, 0, i32::MIN, 0]);
    assert_eq!(parse(&Quantity::from_si(1.0, extreme).to_string()).dimension(), extreme);
}

#[test]
fn unwieldy_exponents_parse_back() {
    let tiny = parse("(second**0.001)**0.0001").dimension();
    assert_eq!(tiny.to_string(), "second**(1/10000000)");
    assert_eq!(parse("ms**(2)**(3)").dimension().to_string(), "second**8");

    let numerators = [0, 1, -1, 3, -997, 1000, 1_999_993, i32::MAX, i32::MIN];
    let denominators = [1, 2, 97, 99, 100, 1013, 10_000_019, i32::MAX];
    let powers: Vec<_> = numerators.iter().flat_map(|&n| denominators.map(|d| Exponent::new(n, d).unwrap())).collect();
    let mut state = 1_u64;
    for _ in 0..5000 {
        let dimension = Dimension::from_exponents(std::array::from_fn(|_| {
            state = state.wrapping_mul(6364136223846793005).wrapping_add(1);
            *powers.get((state >> 33) as usize % (2 * powers.len())).unwrap_or(&Exponent::ZERO)
        }));
        assert_eq!(dimension.to_string().parse::<Dimension>().ok(), Some(dimension));
        let printed = Quantity::from_si(0.002, dimension).to_string();
        let back = parse(&printed);
        assert_eq!(back.dimension(), dimension);
        assert!((back.si() - 0.002).abs() < 1e-12, "{printed}");
    }
}

#[test]
fn values_print_in_their_best_unit() {
    for text in ["-65 mV", "0.5", "0 volt", "3600 second", "120 mS/cm**2", "1 uF/cm**2", "100 Mohm", "50 nM", "5 kHz"]
        .into_iter()
        .chain(["300 um**2", "2/volt", "1e-30 amp", "inf second", "nan volt", "70 kilogram", "1234567890123"])
    {
        assert_eq!(parse(text).to_string(), text);
    }
    assert_eq!((20.0 * pF / (10.0 * nS)).to_string(), "2 ms");
    assert_eq!((ms * (1.0 - f64::EPSILON)).to_string(), "1 ms");
    assert_eq!(best_unit(0.002, Dimension::SECOND), (1e-3, "ms".to_owned()));
}

#[test]
fn formatting_options_are_honoured() {
    let v = -65.126 * mV;
    assert_eq!(format!("{v:.1}|{v:10.0}|{:<+8.0}|", -v), "-65.1 mV|    -65 mV|+65 mV  |");
    assert_eq!(format!("{:.1}", array![[0.5, 20.0], [INF, NAN]] * ms), "[[0.5, 20.0],\n [inf, nan]] ms");
    assert_eq!(([1.0, 2.0] / volt).to_string(), "[1, 2]/volt");
}
