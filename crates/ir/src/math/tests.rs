//! The functions against the C library, their expansions against them, and the random numbers against statistics.

mod draws;

use super::*;
use crate::{Binary, Builder, Op, Value};

const SAMPLES: u64 = 4000;

/// A function, an independent way to compute it, and how many floats may lie between the two.
type Check = (Math1, fn(f64) -> f64, u64);

const CHECKS: [Check; 23] = [
    (Math1::Exp, f64::exp, 1),
    (Math1::Expm1, f64::exp_m1, 2),
    (Math1::Exprel, plain_exprel, 3),
    (Math1::Exp2, f64::exp2, 3),
    (Math1::Exprel2, plain_exprel2, 4),
    (Math1::InverseExprel2, |y| 1.0 / plain_exprel2(y), 4),
    (Math1::Logistic2, |y| if y >= 1022.5 { 0.0 } else { 1.0 / (1.0 + y.exp2()) }, 4),
    (Math1::Log, f64::ln, 1),
    (Math1::Log1p, f64::ln_1p, 2),
    (Math1::Log10, f64::log10, 2),
    (Math1::Sin, f64::sin, 2),
    (Math1::Cos, f64::cos, 2),
    (Math1::Tan, f64::tan, 3),
    (Math1::Sinh, f64::sinh, 3),
    (Math1::Cosh, f64::cosh, 2),
    (Math1::Tanh, f64::tanh, 3),
    (Math1::Arcsin, f64::asin, 2),
    (Math1::Arccos, f64::acos, 2),
    (Math1::Arctan, f64::atan, 2),
    (Math1::Log2, f64::log2, 2),
    (Math1::Arcsinh, |x| if x.abs() > 1e300 { (x.abs().ln() + 2f64.ln()).copysign(x) } else { x.asinh() }, 3),
    (Math1::Arccosh, plain_arccosh, 3),
    (Math1::Arctanh, |x| (0.5 * (x.abs().ln_1p() - (-x.abs()).ln_1p())).copysign(x), 3),
];

fn plain_exprel(x: f64) -> f64 {
    match x {
        0.0 => 1.0,
        1000.0.. => f64::INFINITY,
        700.0.. => (x / 2.0).exp() / x * (x / 2.0).exp(),
        _ => x.exp_m1() / x,
    }
}

fn plain_arccosh(x: f64) -> f64 {
    if x > 1e150 { x.ln() + 2f64.ln() } else { 2.0 * ((x - 1.0) / 2.0).sqrt().asinh() }
}

fn plain_exprel2(y: f64) -> f64 {
    match y {
        1022.5.. => f64::INFINITY,
        ..-6.23e307 => 0.0,
        -1.0..1.0 => plain_exprel(y * std::f64::consts::LN_2) * std::f64::consts::LN_2,
        _ => (y.exp2() - 1.0) / y,
    }
}

/// The special values, the ends of each function's ranges, and their neighbours and opposites.
fn awkward() -> Vec<f64> {
    let small = [0.0, 5e-324, 2.5e-310, f64::MIN_POSITIVE, 1e-162, 1e-20, 0.1, 0.5, 1.0, 2.0, 3.0, 7.5, 40.0];
    let large = [
        709.78,
        710.4,
        716.3,
        745.13,
        751.0,
        1022.4,
        1023.0,
        1074.0,
        1e15,
        1e22,
        1e300,
        f64::MAX,
        f64::INFINITY,
        f64::NAN,
    ];
    let angles = [1.0, 2.0, 4.0, 1e6].map(|eighths| eighths * std::f64::consts::FRAC_PI_4);
    let powers = [40, 50, 52, 53].map(real::two_to);
    let all = [&small[..], &large, &angles, &powers].concat();
    all.into_iter().flat_map(|x| [x, x.next_up(), x.next_down()]).flat_map(|x| [x, -x]).collect()
}

/// Floats of every size, and many more where the functions are used and where they change their formula.
fn samples(key: u64, count: u64) -> impl Iterator<Item = f64> {
    (0..count).map(move |position| {
        let (bits, signed) = (random(key, position), 2.0 * uniform(random(!key, position)) - 1.0);
        match bits % 6 {
            0 => f64::from_bits(bits),
            1 => signed,
            2 => 5.0 * signed,
            3 => 760.0 * signed,
            4 => 1.0 + signed * (-50.0 * uniform(bits)).exp2(),
            _ => signed * (100.0 * uniform(bits) - 55.0).exp2(),
        }
    })
}

fn pairs(count: u64) -> Vec<(f64, f64)> {
    let awkward = awkward();
    let crossed = awkward.iter().flat_map(|&a| awkward.iter().map(move |&b| (a, b)));
    crossed.chain(samples(1, count).zip(samples(2, count))).collect()
}

/// Infinities, NaNs and signs must be met exactly.
fn is_within(ulps: u64, got: f64, wanted: f64) -> bool {
    match got.is_finite() && wanted.is_finite() {
        true => got.to_bits().abs_diff(wanted.to_bits()) <= ulps,
        false => got == wanted || got.is_nan() && wanted.is_nan(),
    }
}

fn of_two(function: Math2, a: f64, b: f64) -> f64 {
    function.evaluate(a.into(), b.into()).to_f64()
}

#[test]
fn functions_of_one_operand_are_close_to_the_c_library() {
    for (function, reference, ulps) in CHECKS {
        for x in awkward().into_iter().chain(samples(0, SAMPLES)) {
            let (got, wanted) = (function.evaluate(x.into()).to_f64(), reference(x));
            assert!(is_within(ulps, got, wanted), "{function:?}({x:e}) is {got:e}, not {wanted:e}");
            assert!(function.is_rare(x) || is_within(0, function.usual(x), got), "{function:?}({x:e})");
        }
    }
}

#[test]
fn powers_are_close_to_the_c_library() {
    let near_the_limits = samples(3, SAMPLES).zip(samples(4, SAMPLES)).map(|(x, y)| (x.abs(), y / x.abs().ln()));
    for (x, y) in pairs(SAMPLES).into_iter().chain(near_the_limits) {
        let (got, wanted) = (of_two(Math2::Power, x, y), x.powf(y));
        assert!(is_within(1, got, wanted), "{x:e}**{y:e} is {got:e}, not {wanted:e}");
    }
}

#[test]
fn polar_coordinates_are_close_to_the_c_library() {
    let alike = samples(3, SAMPLES).zip(samples(4, SAMPLES)).map(|(x, ratio)| (x, x * (ratio % 3.0)));
    for (a, b) in pairs(SAMPLES).into_iter().chain(alike) {
        for (function, wanted, ulps) in [(Math2::Arctan2, a.atan2(b), 2), (Math2::Hypot, a.hypot(b), 1)] {
            let got = of_two(function, a, b);
            assert!(is_within(ulps, got, wanted), "{function:?}({a:e}, {b:e}) is {got:e}, not {wanted:e}");
        }
    }
}

/// Rust has no error function, and the C library's has no safe binding.
#[expect(unsafe_code, reason = "it declares two functions of the C library")]
mod c {
    // SAFETY: these are their signatures in C, and they take any float.
    unsafe extern "C" {
        pub safe fn erf(x: f64) -> f64;
        pub safe fn erfc(x: f64) -> f64;
    }
}

#[test]
fn error_functions_are_close_to_the_c_library() {
    let tail = (0..SAMPLES).map(|position| 28.0 * uniform(random(8, position)));
    for x in awkward().into_iter().chain(samples(0, SAMPLES)).chain(tail) {
        for (function, wanted, ulps) in [(Math1::Erf, c::erf(x), 2), (Math1::Erfc, c::erfc(x), 5)] {
            let got = function.usual(x);
            assert!(is_within(ulps, got, wanted), "{function:?}({x:e}) is {got:e}, not {wanted:e}");
        }
    }
}

#[test]
fn results_that_are_floats_are_exact() {
    for base in 2..300_u64 {
        for exponent in (1..).take_while(|&exponent| base.pow(exponent) < 1 << 53) {
            assert_eq!(of_two(Math2::Power, base as f64, exponent.into()), base.pow(exponent) as f64);
        }
        assert_eq!(of_two(Math2::Power, (base * base) as f64, 0.5), base as f64);
    }
    for exponent in -307..=308 {
        let power: f64 = format!("1e{exponent}").parse().unwrap();
        assert_eq!(Math1::Log10.usual(power), f64::from(exponent));
    }
    for exponent in -1074..=1023 {
        assert_eq!(Math1::Log2.usual(scale(1.0, exponent.into())), f64::from(exponent));
    }
    assert_eq!([of_two(Math2::Hypot, 3.0, -4.0), Math1::Erfc.usual(0.0), Math1::Arccosh.usual(1.0)], [5.0, 1.0, 0.0]);
    assert_eq!([exp(0.0), log(1.0), Math1::Cos.usual(0.0), Math1::Arccos.usual(1.0)], [1.0, 0.0, 1.0, 0.0]);
}

/// Python's rule, from the exact remainder.
fn python_divmod(a: f64, b: f64) -> [f64; 2] {
    let truncated = a % b;
    let differs = truncated != 0.0 && (truncated < 0.0) != (b < 0.0);
    let quotient = (a - truncated) / b - f64::from(u8::from(differs));
    let quotient = match quotient {
        _ if b == 0.0 => a / b,
        0.0 => 0f64.copysign(a / b),
        _ => quotient.floor() + f64::from(u8::from(quotient - quotient.floor() > 0.5)),
    };
    [quotient, (if differs { truncated + b } else { truncated }).copysign(b)]
}

#[test]
fn floor_division_and_remainder_are_pythons() {
    assert_eq!([of_two(Math2::FloorDivide, 1.0, 0.1), of_two(Math2::Modulo, 1.0, 0.1)], [9.0, 0.09999999999999995]);
    let near_multiples = samples(5, SAMPLES).zip(samples(6, SAMPLES)).map(|(b, times)| (b * times.round(), b));
    for (a, b) in pairs(SAMPLES).into_iter().chain(near_multiples) {
        for (function, wanted) in [Math2::FloorDivide, Math2::Modulo].into_iter().zip(python_divmod(a, b)) {
            let got = of_two(function, a, b);
            assert!(is_within(0, got, wanted), "{function:?}({a:e}, {b:e}) is {got:e}, not {wanted:e}");
            assert!(function.is_rare(a, b) || is_within(0, function.usual(a, b), got), "{function:?}({a:e}, {b:e})");
        }
    }
}

#[test]
fn scaling_rounds_once() {
    let just_over_half_the_least = 1.0 + f64::EPSILON;
    assert_eq!([scale(just_over_half_the_least, -1075.0), scale(1.0, -1075.0)], [5e-324, 0.0]);
    assert_eq!(
        [scale(0.5, 1024.0), scale(-0.1, 2000.0), scale(15.0, -2000.0)],
        [real::two_to(1023), -f64::INFINITY, 0.0]
    );
    assert_eq!([scale(1.5, 3.0), scale(1.5, -3.0)], [12.0, 0.1875]);
}

/// Holds both expansions of an operation, whose operands are values 0 and 1, against the operation itself.
fn check_expansion(op: Op, ty: Type, operands: &[(f64, f64)]) {
    use crate::{ArrayDecl, ArrayId, Storage, Usage};
    let array = |id, ty| ArrayDecl { id: ArrayId(id), name: format!("a{id}"), storage: Storage::of(ty), steady: false };
    let mut builder = Builder::new();
    let element = builder.push(Op::Element);
    let loads = [0, 1].map(|id| builder.load(&array(id, ty), element));
    let result = builder.push(op.map(|operand| loads[operand.index()]));
    builder.store(&array(2, builder.ty(result)), element, result);
    let kernel = builder.finish("function", Usage::default());

    for native_scale in [false, true] {
        let expanded = expand(&kernel, native_scale);
        for inst in &expanded.insts {
            assert!(!matches!(inst.op, Op::Math1(..) | Op::Math2(..)));
            assert!(native_scale || !matches!(inst.op, Op::Binary(Binary::Scale, ..)));
        }
        for &(a, b) in operands {
            let given = [a, b].map(|x| if ty == Type::Float { x.into() } else { Scalar::Integer(x.to_bits() as i64) });
            let mut values: Vec<Scalar> = Vec::new();
            for inst in &expanded.insts {
                values.push(match inst.op {
                    Op::Element => Scalar::Integer(0),
                    Op::Load(array, _) => given[array.index()],
                    Op::Store { value, .. } => values[value.index()],
                    op => op.evaluate(|value| Some(values[value.index()])).unwrap(),
                });
            }
            let (got, wanted) = (values.pop().unwrap(), op.evaluate(|value| Some(given[value.index()])).unwrap());
            assert!(got == wanted || got.to_f64().is_nan() && wanted.to_f64().is_nan(), "{op:?} of {given:?}");
        }
    }
}

#[test]
fn expansions_give_the_same_bits() {
    let (a, b) = (Value(0), Value(1));
    let singles: Vec<(f64, f64)> = awkward().into_iter().chain(samples(7, 300)).map(|x| (x, x)).collect();
    for function in Math1::ALL {
        check_expansion(Op::Math1(function, a), function.operand(), &singles);
    }
    let pairs: Vec<(f64, f64)> = pairs(SAMPLES).into_iter().step_by(13).collect();
    for function in Math2::ALL {
        check_expansion(Op::Math2(function, a, b), function.ty(), &pairs);
    }
    let scalings: Vec<(f64, f64)> = (-2000..=2000).step_by(5).map(|exponent| (-1.1, f64::from(exponent))).collect();
    check_expansion(Op::Binary(Binary::Scale, a, b), Type::Float, &scalings);
}

fn normal(bits: u64) -> f64 {
    Math1::Normal.evaluate(Scalar::Integer(bits as i64)).to_f64()
}

/// Pearson's test, at about five standard deviations. Cells that expect little are pooled.
fn assert_fits(what: &str, counts: &[u32], probabilities: impl IntoIterator<Item = f64>) {
    let total = f64::from(counts.iter().sum::<u32>());
    let cells = counts.iter().zip(probabilities).map(|(&count, p)| (f64::from(count), p * total));
    let (mut cells, rare): (Vec<_>, Vec<_>) = cells.partition(|&(_, expected)| expected >= 10.0);
    cells.extend(rare.into_iter().reduce(|a, b| (a.0 + b.0, a.1 + b.1)));
    let statistic: f64 = cells.iter().map(|(count, expected)| (count - expected).powi(2) / expected.max(1.0)).sum();
    let freedom = cells.len() as f64;
    assert!(statistic < freedom + 6.0 * (2.0 * freedom).sqrt(), "{what}: {statistic} in {freedom} cells");
}

#[test]
fn random_bits_are_splitmix64() {
    let first = [0xe220_a839_7b1d_cdaf, 0x6e78_9e6a_a1b9_65f4, 0x06c4_5d18_8009_454f];
    assert_eq!([1, 2, 3].map(|position| random(0, position)), first);
    assert_eq!([uniform(0), uniform(1 << 63), uniform(u64::MAX)], [0.0, 0.5, 1.0 - f64::EPSILON]);
}

#[test]
fn neighbouring_seeds_sites_steps_and_elements_are_independent() {
    for (axis, name) in ["seeds", "sites", "steps", "elements"].into_iter().enumerate() {
        let draw = |at: u64| {
            let [seed, site, step, element] = std::array::from_fn(|index| if index == axis { at } else { 1 });
            (16.0 * uniform(random(random(random(seed, site), step), element))) as usize
        };
        let mut counts = [0; 256];
        (0..20_000).for_each(|pair| counts[16 * draw(2 * pair) + draw(2 * pair + 1)] += 1);
        assert_fits(name, &counts, [1.0 / 256.0; 256]);
    }
}

#[test]
fn normal_numbers_follow_the_normal_density() {
    let mut counts = [0; 120];
    (0..200_000).for_each(|position| counts[(10.0 * normal(random(9, position)) + 60.0) as usize] += 1);
    let density = |x: f64| (-x * x / 2.0).exp() / std::f64::consts::TAU.sqrt();
    let simpson = |x: f64| (density(x) + 4.0 * density(x + 0.05) + density(x + 0.1)) / 60.0;
    assert_fits("normal", &counts, (-60..60).map(|tenths| simpson(f64::from(tenths) / 10.0)));
}

#[test]
fn normal_numbers_are_the_box_muller_transform_out_to_the_ends() {
    let ends = [0, u64::MAX, (1 << 40) - 1, u64::MAX << 40];
    for bits in (0..SAMPLES).map(|position| random(10, position)).chain(ends) {
        let u = ((bits % (1 << 40)) as f64 + 0.5) / real::two_to(40);
        let angle = (((bits >> 40) as f64 + 0.5) / real::two_to(24) - 0.5) * std::f64::consts::PI;
        let wanted = (-2.0 * u.ln()).sqrt() * angle.sin();
        assert!((normal(bits) / wanted - 1.0).abs() < 1e-8, "{bits:x}");
    }
    assert!(normal(0) < -7.5 && normal(0) == -normal(u64::MAX << 40));
}

#[test]
fn poisson_numbers_follow_their_distribution() {
    for mean in [0.05, 1.0, 9.99, 10.0, 17.3, 300.0] {
        let mut counts = [0; 450];
        (0..40_000).for_each(|position| counts[poisson(mean, random(11, position)) as usize] += 1);
        let probabilities = (1..).scan((-mean).exp(), |p, next| Some(std::mem::replace(p, *p * mean / next as f64)));
        assert_fits(&format!("mean {mean}"), &counts, probabilities);
    }
}

#[test]
fn poisson_numbers_keep_their_variance_at_huge_means_and_end_at_absurd_ones() {
    for mean in [1e6, 1e12, 1e17] {
        let deviations = (0..10_000).map(|position| (poisson(mean, random(12, position)) as f64 - mean) / mean.sqrt());
        let (sum, squares) = deviations.fold((0.0, 0.0), |(sum, squares), x| (sum + x, squares + x * x));
        assert!((sum / 1e4).abs() < 0.05 && (squares / 1e4 - 1.0).abs() < 0.07, "{mean}: {sum}, {squares}");
    }
    let absurd = [0.0, -1.0, f64::NAN, 5e-324, 1e300, f64::INFINITY];
    assert_eq!(absurd.map(|mean| poisson(mean, 1)), [0, 0, 0, 0, i64::MAX, i64::MAX]);
}
