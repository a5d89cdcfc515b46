//! Random well-typed expressions, from text to every target, against their meaning in plain Rust.

use rand::prelude::*;
use saltate::{Kernel, Scalar, Target, Type};

use crate::QUICK;

/// The values of `x`, `k` and `b` for one element.
type Inputs = (f64, i64, bool);

struct Sample {
    text: String,
    value: Box<dyn Fn(Inputs) -> Scalar>,
}

fn sample<T: Into<Scalar>>(text: String, value: impl Fn(Inputs) -> T + 'static) -> Sample {
    Sample { text, value: Box::new(move |inputs| value(inputs).into()) }
}

fn random(rng: &mut StdRng, ty: Type, depth: u32) -> Sample {
    if depth == 0 {
        let (number, is_name) = (rng.random_range(0..5_i64), rng.random_bool(0.7));
        return match (ty, is_name) {
            (Type::Float, true) => sample("x".into(), |it| it.0),
            (Type::Integer, true) => sample("k".into(), |it| it.1),
            (Type::Boolean, true) => sample("b".into(), |it| it.2),
            (Type::Float, false) => sample(format!("{:?}", number as f64 / 2.0), move |_| number as f64 / 2.0),
            (Type::Integer, false) => sample(number.to_string(), move |_| number),
            (Type::Boolean, false) => sample(Scalar::from(number < 2).to_string(), move |_| number < 2),
        };
    }
    let mut operand = |types: &[Type]| {
        let (ty, depth) = (*types.choose(rng).unwrap(), rng.random_range(0..depth));
        random(rng, ty, depth)
    };
    let any = [Type::Boolean, Type::Integer, Type::Float];
    let (first, second, third) = (operand(&[ty]), operand(&any[..=ty as usize]), operand(&any[2..]));
    let ([a, b, c], (f, g, h)) = ([first.text, second.text, third.text], (first.value, second.value, third.value));
    let floats = move |it| (f(it), g(it), h(it).to_f64());
    let choice = rng.random_range(0..7);
    let text = match ty {
        Type::Float => ["(A + B)", "(B - A)", "(A*B)", "(B/A)", "sqrt(abs(A))", "clip(A, B, C)", "floor(-A)**2"],
        Type::Integer => ["(A + B)", "(B - A)", "(A*B)", "(A//B)", "(B % A)", "(sign(A)*int(C > 1) + 0)", "abs(A)**3"],
        Type::Boolean => ["(A and B)", "(A or B)", "(not A)", "(A != B)", "(C < 1)", "(not C >= A)", "(A == (C != C))"],
    };
    let text = text[choice].split_inclusive(['A', 'B', 'C']).map(|piece| match piece.split_at(piece.len() - 1) {
        (before, "A") => format!("{before}{a}"),
        (before, "B") => format!("{before}{b}"),
        (before, "C") => format!("{before}{c}"),
        _ => piece.to_owned(),
    });
    sample(text.collect(), move |it| -> Scalar {
        let (a, b, c) = floats(it);
        let ((x, y), (m, n), (p, q)) = ((a.to_f64(), b.to_f64()), (a.to_i64(), b.to_i64()), (a.to_bool(), b.to_bool()));
        let floored = |m: i64, n: i64| {
            if n == 0 { 0 } else { (i128::from(m) * i128::from(n.signum())).div_euclid(i128::from(n).abs()) as i64 }
        };
        let raised = if x < y { y } else { x };
        match ty {
            Type::Float => [
                x + y,
                y - x,
                x * y,
                y / x,
                x.abs().sqrt(),
                if c < raised { c } else { raised },
                (-x).floor() * (-x).floor(),
            ][choice]
                .into(),
            Type::Integer => [
                m.wrapping_add(n),
                n.wrapping_sub(m),
                m.wrapping_mul(n),
                floored(m, n),
                if m == 0 { 0 } else { n.wrapping_sub(floored(n, m).wrapping_mul(m)) },
                m.signum() * i64::from(c > 1.0),
                m.wrapping_abs().wrapping_pow(3),
            ][choice]
                .into(),
            Type::Boolean => [p && q, p || q, !p, p != q, c < 1.0, c < x || c.is_nan(), p == c.is_nan()][choice].into(),
        }
    })
}

#[test]
fn random_expressions_mean_what_they_say() {
    let mut rng = StdRng::seed_from_u64(2026);
    let floats = [0.0, -0.0, 1.0, -2.5, 0.1, 1e300, 5e-324, f64::INFINITY, f64::NAN];
    let integers = [0, 1, -1, 2, -7, 1 << 53, i64::MAX, i64::MIN];
    for round in 0..300 {
        let Sample { text, value } = random(&mut rng, [Type::Float, Type::Integer, Type::Boolean][round % 3], 5);
        let description =
            Kernel::builder().input("x", "1").input("k", "integer").input("b", "boolean").expression(&text);
        for target in QUICK.into_iter().chain((round % 100 == 0).then_some(Target::Cpp)) {
            let kernel = description.compile(target).unwrap();
            for length in [0, 1, 37] {
                let x: Vec<f64> = (0..length).map(|_| *floats.choose(&mut rng).unwrap()).collect();
                let k: Vec<i64> = (0..length).map(|_| *integers.choose(&mut rng).unwrap()).collect();
                let b: Vec<bool> = (0..length).map(|_| rng.random()).collect();
                let got = kernel
                    .call()
                    .with("x", &x)
                    .unwrap()
                    .with("k", &k)
                    .unwrap()
                    .with("b", &b)
                    .unwrap()
                    .evaluate()
                    .unwrap();
                // In text, all NaNs are alike and all else is exact.
                let expected: Vec<String> = (0..length).map(|at| value((x[at], k[at], b[at])).to_string()).collect();
                assert_eq!(
                    got.iter_si().map(|it| it.to_string()).collect::<Vec<_>>(),
                    expected,
                    "{text} on {target}: {x:?} {k:?} {b:?}"
                );
            }
        }
    }
}

#[test]
fn values_have_the_type_and_the_unit_of_the_language() {
    for (text, shown) in [
        ("200*pF/(10*nS)", "20 ms"),
        ("True + True", "2"),
        ("2**10", "1024"),
        ("2**-2", "0.25"),
        ("-9//2", "-5"),
        ("5 % 0", "0"),
        ("sqrt(9*mV**2)", "3 mV"),
        ("clip(5*mV, 0, inf) > 0", "True"),
        ("timestep(0.3*ms, 0.1*ms)", "3"),
        ("(27*um**3)**(1/3)", "3 um"),
    ] {
        assert_eq!(saltate::evaluate(text).unwrap().to_string(), shown, "{text}");
    }
}
