//! One test for each family of operations on elements.

use std::f64::consts::{E, FRAC_PI_2, FRAC_PI_4, LN_2, PI};

use ndarray::array;
use saltate_units::Quantity;
use saltate_units::units::{amp, mV, second, volt};

use crate::*;

#[test]
fn sums_extremes_and_remainders_need_the_same_unit() -> Outcome {
    let (a, b) = ([7.0, -7.0, 7.0, NAN] * volt, [3.0, 3.0, -3.0, 1.0] * volt);
    check(&a + &b, [10.0, -4.0, 4.0, NAN], "volt");
    check(&a - &b, [4.0, -10.0, 10.0, NAN], "volt");
    check(a.maximum(&b)?, [7.0, 3.0, 7.0, NAN], "volt");
    check(b.minimum(&a)?, [3.0, -7.0, -3.0, NAN], "volt");
    check(a.remainder(&b)?, [1.0, 2.0, -2.0, NAN], "volt");
    check(&a % &b, [1.0, -1.0, 1.0, NAN], "volt");
    for result in [a.try_add(amp), a.try_sub(amp), a.maximum(amp), a.minimum(amp), a.remainder(amp), a.try_rem(amp)] {
        refused(result, "volt", "amp");
    }
    Ok(())
}

#[test]
fn products_and_quotients_combine_units() -> Outcome {
    check(3.0 * volt * (2.0 * amp), 6.0, "watt");
    check(3.0 * volt / (2.0 * amp), 1.5, "ohm");
    let quotients = ([7.0, -7.0, 1.0, 1.0, -1.0] * volt).floor_divide([2.0, 2.0, 0.1, 0.0, INF] * amp)?;
    check(quotients, [3.0, -4.0, 9.0, INF, -1.0], "ohm");
    let huge = second.powf(2e9)?;
    fails(huge.try_mul(huge), ErrorKind::Exponent);
    Ok(())
}

#[test]
fn negation_absolute_value_and_conjugate_keep_the_unit() {
    let v = [-1.0, 2.0] * volt;
    check(-&v, [1.0, -2.0], "volt");
    check(v.abs(), [1.0, 2.0], "volt");
    check(v.conj(), [-1.0, 2.0], "volt");
}

#[test]
fn rounding_works_on_the_si_value() {
    let v = [-1.5, 2.5, 0.26] * volt;
    check(v.floor(), [-2.0, 2.0, 0.0], "volt");
    check(v.ceil(), [-1.0, 3.0, 1.0], "volt");
    check(v.trunc(), [-1.0, 2.0, 0.0], "volt");
    check(v.round_ties_even(), [-2.0, 2.0, 0.0], "volt");
    check(v.round(1), [-1.5, 2.5, 0.3], "volt");
    check((25.0 * volt).round(-1), 20.0, "volt");
    check(v.round(i32::MAX), [-1.5, 2.5, 0.26], "volt");
    check(v.round(i32::MIN), [0.0; 3], "volt");
    check((1.5 * mV).ceil(), 1.0, "volt");
}

#[test]
fn roots_squares_and_reciprocals_raise_the_unit() -> Outcome {
    let t = 4.0 * second;
    check(t.sqrt()?, 2.0, "second**0.5");
    check(t.square()?, 16.0, "second**2");
    check(t.recip()?, 0.25, "hertz");
    Ok(())
}

#[test]
fn a_power_takes_one_dimensionless_exponent() -> Outcome {
    check(([8.0] * second).powf(1.0 / 3.0)?, [2.0], "second**(1/3)");
    check((2.0 * volt).powf(3.0 * second / second)?, 8.0, "volt**3");
    check(Quantity::from(E).powf(PI)?, PI.exp(), "1");
    refused(volt.powf(second), "second", "1");
    fails(volt.powf(PI), ErrorKind::Exponent);
    fails(volt.powf(NAN), ErrorKind::Exponent);
    Ok(())
}

#[test]
fn sign_and_ones_like_are_dimensionless() {
    let v = [-2.0, 0.0, 3.0, NAN] * mV;
    check(v.sign(), [-1.0, 0.0, 1.0, NAN], "1");
    check(v.ones_like(), [1.0; 4], "1");
}

macro_rules! check_dimensionless {
    ($($method:ident($x:expr) = $y:expr;)*) => {$(
        check(Quantity::from($x).$method()?, $y, "1");
        refused(($x * volt).$method(), "volt", "1");
    )*};
}

#[test]
fn exponentials_and_logarithms_need_no_unit() -> Outcome {
    check_dimensionless! {
        exp(1.0) = E;
        exp2(3.0) = 8.0;
        exp_m1(1e-20) = 1e-20;
        exprel(array![0.0, 1.0, INF, -INF, 715.0]) = [1.0, E - 1.0, INF, 0.0, 15_f64.exp() / 715.0 * 700_f64.exp()];
        ln(2.0) = LN_2;
        log2(8.0) = 3.0;
        log10(100.0) = 2.0;
        ln_1p(1e-20) = 1e-20;
    }
    let x = Quantity::from(array![1000.0, 0.0, -INF, INF]);
    check(x.logaddexp([1000.0, 3_f64.ln(), -INF, 1.0])?, [1000.0 + LN_2, 4_f64.ln(), -INF, INF], "1");
    check(x.logaddexp2([1000.0, 3_f64.log2(), 1.0, NAN])?, [1001.0, 2.0, 1.0, NAN], "1");
    refused(x.logaddexp(volt), "volt", "1");
    refused(volt.logaddexp2(volt), "volt", "1");
    Ok(())
}

#[test]
fn trigonometry_needs_no_unit() -> Outcome {
    check_dimensionless! {
        sin(FRAC_PI_2) = 1.0;
        cos(PI) = -1.0;
        tan(FRAC_PI_4) = 1.0;
        sinh(LN_2) = 0.75;
        cosh(LN_2) = 1.25;
        tanh(LN_2) = 0.6;
        asin(1.0) = FRAC_PI_2;
        acos(-1.0) = PI;
        atan(1.0) = FRAC_PI_4;
        asinh(0.75) = LN_2;
        acosh(array![1.25, -1e9]) = [LN_2, NAN];
        atanh(0.6) = LN_2;
        to_radians(180.0) = PI;
        to_degrees(PI) = 180.0;
    }
    Ok(())
}

#[test]
fn comparisons_need_the_same_unit() -> Outcome {
    let v = [0.0, 1.0, 2.0, NAN] * mV;
    macro_rules! compare {
        ($($method:ident = $truths:expr;)*) => {$(
            assert_eq!(v.$method(mV)?.mapv(u8::from).to_vec(), $truths);
            refused(v.$method(second), "volt", "second");
        )*};
    }
    compare! {
        less = [1, 0, 0, 0];
        less_equal = [1, 1, 0, 0];
        greater = [0, 0, 1, 0];
        greater_equal = [0, 1, 1, 0];
        equal = [0, 1, 0, 0];
        not_equal = [1, 0, 1, 1];
    }
    Ok(())
}

#[test]
fn logic_takes_anything_but_zero_for_true() -> Outcome {
    let (a, b) = ([0.0, 0.0, NAN, 2.0] * mV, [0.0, 3.0, 0.0, -1.0] * second);
    assert_eq!(a.logical_and(&b)?, array![false, false, false, true]);
    assert_eq!(a.logical_or(&b)?, array![false, true, true, true]);
    assert_eq!(a.logical_xor(&b)?, array![false, true, true, false]);
    assert_eq!(a.logical_not(), array![true, true, false, false]);
    Ok(())
}

#[test]
fn classification_takes_any_unit() {
    let v = [1.0, -INF, NAN] * mV;
    assert_eq!(v.is_finite(), array![true, false, false]);
    assert_eq!(v.is_infinite(), array![false, true, false]);
    assert_eq!(v.is_nan(), array![false, false, true]);
    assert_eq!(v.is_real(), array![true, true, true]);
    assert_eq!(v.is_complex(), array![false, false, false]);
}

#[test]
fn atan2_and_hypot_need_the_same_unit() -> Outcome {
    check(mV.atan2(-mV)?, 3.0 * FRAC_PI_4, "1");
    check((3.0 * volt).hypot(4.0 * volt)?, 5.0, "volt");
    refused(volt.atan2(second), "volt", "second");
    refused(volt.hypot(1.0), "volt", "1");
    Ok(())
}

#[test]
fn the_sign_bit_takes_any_unit() {
    assert_eq!(([-0.0, 0.0, -1.0] * mV).is_sign_negative(), array![true, false, true]);
}

#[test]
fn copysign_keeps_the_first_unit() -> Outcome {
    check(volt.copysign([-2.0, 2.0] * second)?, [-1.0, 1.0], "volt");
    Ok(())
}

#[test]
fn nextafter_needs_the_same_unit() -> Outcome {
    assert_eq!(volt.nextafter(2.0 * volt)?, (1.0 + f64::EPSILON) * volt);
    refused(volt.nextafter(second), "volt", "second");
    Ok(())
}

#[test]
fn ldexp_takes_plain_integers() -> Outcome {
    check(volt.ldexp(&3)?, 8.0, "volt");
    check((3.0 * volt).ldexp(&array![-1, i32::MAX])?, [1.5, INF], "volt");
    Ok(())
}

#[test]
fn splitting_a_float_needs_no_unit() -> Outcome {
    let x = Quantity::from(array![-2.5, 8.0]);
    let ((fraction, whole), (mantissa, exponent)) = (x.modf()?, x.frexp()?);
    check(fraction, [-0.5, 0.0], "1");
    check(whole, [-2.0, 8.0], "1");
    check(mantissa, [-0.625, 0.5], "1");
    assert_eq!(exponent, array![2, 4]);
    refused(volt.modf(), "volt", "1");
    refused(volt.frexp(), "volt", "1");
    Ok(())
}
