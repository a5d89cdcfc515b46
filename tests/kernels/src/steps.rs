//! Several steps in one call, with handlers for what each step selects.

use fastrand::Rng;
use saltate_ir::{Array, Builder, Call, Comparison, Op, Scratch, Steps, Storage, Target, Type, Usage};

use crate::{Case, Column, Run, Span, array};

/// Adds to `array0`, and selects the elements that have passed 1.
fn update(b: &mut Builder) {
    let (element, rise, limit) = (b.push(Op::Element), b.constant(0.07), b.constant(1.0));
    let old = b.load(&array(0, Storage::F64), element);
    let new = b.add(old, rise);
    b.store(&array(0, Storage::F64), element, new);
    let has_passed = b.compare(Comparison::Less, limit, new);
    b.select_elements(has_passed);
}

/// Swaps `array0` for a value that depends on the step and on `array1`, so that the order of handlers shows.
fn handler(b: &mut Builder, factor: f64) {
    let (element, step, factor) = (b.push(Op::Element), b.push(Op::Step), b.constant(factor));
    let [old, other] = [0, 1].map(|position| b.load(&array(position, Storage::F64), element));
    let time = b.cast(step, Type::Float);
    let sum = b.add(time, other);
    let new = b.multiply(sum, factor);
    b.store(&array(0, Storage::F64), element, new);
    b.store(&array(1, Storage::F64), element, old);
}

/// `run_steps` leaves what one call for each kernel in each step does, also if a handler's arrays are too short.
pub fn several_steps_agree_with_single_ones(target: &dyn Target) {
    let on_lists = Usage { ranges: false, ..Usage::default() };
    let cases = [
        Case::new("update", Usage::default(), update),
        Case::new("reset", on_lists, |b| handler(b, 0.01)),
        Case::new("reset for ranges", Usage { lists: false, ..Usage::default() }, |b| handler(b, -0.02)),
    ];
    let code = target.compile(&cases.map(|case| case.kernel)).unwrap_or_else(|fault| panic!("{fault}"));
    let rng = &mut Rng::with_seed(1);
    for (elements, held) in [(0..0, 0), (0..1, 1), (3..40, 40), (5..700, 700), (0..40, 30)] {
        for handlers in [&[][..], &[1], &[2, 1], &[1, 2, 2, 1, 1]] {
            let columns = [elements.end, held].map(|len| Column::new(Storage::F64, (0..len).map(|_| rng.f64())));
            let start = Run::new(columns.to_vec(), Span::Range(elements.clone()));
            let [(got, got_outcome), (wanted, wanted_outcome)] = [true, false].map(|is_one_call| {
                let (mut run, mut selected_at, scratch) = (start.clone(), Vec::new(), &mut Scratch::default());
                let arrays: &mut Vec<Array<'_>> = &mut run.columns.iter_mut().map(Column::lend).collect();
                let (elements, selected) = (run.span.elements(), &mut run.selected);
                let mut call = Call { arrays, elements, step: 3, seed: 0, selected, scratch };
                let steps = Steps { end: 40, handlers, selected_at: &mut selected_at };
                let outcome = match is_one_call {
                    true => code.run_steps(0, call, steps),
                    false => call.step_by_step(0, steps, |kernel, call| code.run(kernel, call)),
                };
                (run, (outcome, selected_at))
            });
            let what = format!("{elements:?} with {handlers:?}");
            assert_eq!(wanted_outcome.0.is_ok(), held == elements.end || handlers.is_empty(), "{what}");
            assert_eq!(wanted_outcome.1.is_empty(), elements.is_empty(), "{what}");
            assert_eq!((got_outcome, got.selected), (wanted_outcome, wanted.selected), "{what}");
            assert!(got.columns.iter().zip(&wanted.columns).all(|(a, b)| a.difference(b).is_none()), "{what}");
        }
    }
}
