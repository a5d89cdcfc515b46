//! Poisson numbers, for which targets have other code than the reference's scalar routine.

use saltate_ir::{Builder, Comparison, Math2, Op, Rare, Storage, Target, Type, Usage, Value};

use crate::{Case, Column, Run, Span, agree, array};

const LEN: usize = 1500;

fn draw(b: &mut Builder, mean: Value, site: i64) -> Value {
    let path = [b.constant(site), b.push(Op::Step), b.push(Op::Element)];
    let seed = b.push(Op::Seed);
    let key = path.into_iter().fold(seed, |key, position| b.math2(Math2::Random, key, position));
    let zero = b.constant(0.0);
    let guard = b.compare(Comparison::Less, zero, mean);
    b.push(Op::Rare { function: Rare::Poisson, guard, arguments: [mean, key] })
}

/// A kernel that stores a draw to array 1, and runs on each of `means` in array 0.
fn case(name: &str, means: &[Vec<f64>], build: impl Fn(&mut Builder, Value) -> Value) -> Case {
    let mut case = Case::new(name, Usage::default(), |b| {
        let element = b.push(Op::Element);
        let count = build(b, element);
        b.store(&array(1, Storage::I64), element, count);
    });
    for means in means {
        let columns = vec![Column::new(Storage::F64, means.clone()), Column::new(Storage::I64, vec![-1; means.len()])];
        let list = Span::List(vec![9, 3, 4, 5, 3, 700]);
        let spans = [Span::Range(0..means.len()), Span::Range(3..20), Span::Range(7..9), list];
        case.runs.extend(spans.map(|span| Run::new(columns.clone(), span)));
    }
    case
}

/// Means that are constant, shared or each element's own, small or large, give the reference's draws.
pub fn poisson_numbers_agree(target: &dyn Target) {
    const MEANS: [f64; 10] = [1e-5, 0.3, 2.0, 9.9, 10.0, 300.0, 0.0, -1.0, 1e19, f64::NAN];
    let mixed: Vec<f64> = (0..LEN).map(|at| MEANS[at * at / 7 % MEANS.len()]).collect();
    let rising: Vec<f64> = (0..LEN).map(|at| at as f64 / 50.0).collect();
    let own = [mixed, rising];
    let mean_of = |b: &mut Builder, index: Value| b.load(&array(0, Storage::F64), index);

    // So many draws reach the tail, which inline code leaves to the scalar routine.
    let many = [vec![0.0; 20_000]];
    let constant = |mean: f64| {
        case(&format!("a constant mean of {mean}"), if mean == 2.0 { &many } else { &own[..1] }, |b, _| {
            let mean = b.constant(mean);
            draw(b, mean, 1)
        })
    };
    let mut cases: Vec<Case> = MEANS[..7].iter().copied().map(constant).collect();
    cases.push(case("a shared mean", &MEANS.map(|mean| vec![mean; 800]), |b, _| {
        let zero = b.constant(0);
        let mean = mean_of(b, zero);
        draw(b, mean, 1)
    }));
    cases.push(case("a draw that is the mean of the next, and changes its own", &own, |b, element| {
        let mean = mean_of(b, element);
        let first = draw(b, mean, 1);
        let mean = b.cast(first, Type::Float);
        b.store(&array(0, Storage::F64), element, mean);
        let mean = mean_of(b, element);
        draw(b, mean, 2)
    }));
    cases.push(case("a mean that the element before has set", &own[1..], |b, element| {
        let one = b.constant(1);
        let before = b.subtract(element, one);
        let mean = mean_of(b, before);
        let count = draw(b, mean, 1);
        let (float, half) = (b.cast(count, Type::Float), b.constant(0.5));
        let next = b.fma(float, half, half);
        b.store(&array(0, Storage::F64), element, next);
        count
    }));
    agree(target, &cases);
}
