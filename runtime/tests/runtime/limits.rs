//! What is refused, and what a refusal leaves behind.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, Ordering};

use saltate_ir::{Builder, Callee, CalleeCode, Comparison, Op, Scalar, ScalarCall, Type};
use saltate_plan::{Action, Extent, Firing, Over};
use saltate_runtime::{Error, Purpose, Simulation};

use crate::draft::Draft;

#[test]
fn a_simulation_can_cross_threads() {
    fn is_shareable<T: Clone + Send + Sync>(value: T) -> T {
        value
    }
    let mut simulation: Simulation = is_shareable(Draft::new().start(0).unwrap());
    let step = std::thread::spawn(move || simulation.advance(5).map(|()| simulation.step())).join().unwrap();
    assert_eq!(step, Ok(5));
}

#[test]
#[cfg(target_os = "linux")]
fn groups_that_cannot_fit_are_refused_together() {
    let mut draft = Draft::new();
    for (size, columns) in [(1 << 20, 1), (1 << 31, 4096)] {
        let part = draft.group(size, Firing::Never);
        (0..columns).for_each(|_| drop(draft.filled(part, Extent::Each, 0.0)));
    }
    let Err(Error::Memory { part: 1, what: Purpose::State, needed, available }) = draft.start(0) else { panic!() };
    assert_eq!(needed, (1 << 46) + (1 << 23));
    assert!(0 < available && available < needed);
}

/// A rule from 10,000 sources to `targets`, with `columns` floats for each synapse.
fn dense_rule(targets: i64, filter: Option<Comparison>, columns: usize) -> Error {
    let mut draft = Draft::new();
    let groups = (draft.group(10_000, Firing::Never), draft.group(targets as usize, Firing::Never));
    let filter = filter.map(|comparison| {
        draft.kernel(|b, j| {
            let i = b.push(Op::Step);
            let selected = b.compare(comparison, i, j);
            b.select_elements(selected);
        })
    });
    let part = draft.rule(groups, 1.0, |b: &mut Builder, _| [b.constant(0), b.constant(targets)], None, filter);
    (0..columns).for_each(|_| drop(draft.filled(part, Extent::Each, 0.0)));
    draft.start(0).unwrap_err()
}

#[test]
fn rules_that_make_too_much_are_refused_before_they_begin() {
    assert_eq!(dense_rule(1_000_000, None, 0), Error::TooManySynapses { part: 2, estimate: 1e10 });
    assert!(matches!(dense_rule(1_000_000, Some(Comparison::NotEqual), 0), Error::TooManySynapses { part: 2, .. }));
    assert_eq!(dense_rule(100_000_000, Some(Comparison::Equal), 0), Error::TooManyPairs { part: 2, pairs: 1e12 });
    if cfg!(target_os = "linux") {
        let refusal = dense_rule(400_000, Some(Comparison::NotEqual), 2000);
        assert!(matches!(refusal, Error::Memory { part: 2, what: Purpose::Synapses, .. }), "{refusal}");
    }
}

#[test]
fn traces_that_cannot_fit_are_refused_before_a_step() {
    let mut draft = Draft::new();
    let part = draft.group(1000, Firing::Never);
    let v = draft.filled(part, Extent::Each, 0.0);
    draft.record(part, &[&v], None, 1);
    let mut simulation = draft.start(0).unwrap();
    for steps in [1 << 45, u64::MAX] {
        assert!(matches!(simulation.advance(steps), Err(Error::Memory { what: Purpose::Recording, .. })));
    }
    simulation.advance(2).unwrap();
    assert_eq!(simulation.take_traces(part).steps, [0, 1]);
}

#[test]
fn lengths_and_indices_are_checked_once_the_synapses_are_made() {
    let mut draft = Draft::new();
    let group = draft.group(2, Firing::Never);
    let part = draft.rule((group, group), 1.0, |b, _| [b.constant(0), b.constant(2)], None, None);
    let w = draft.floats(part, vec![0.0; 4]);
    draft.record(part, &[&w], Some(vec![3, 4]), 1);
    assert_eq!(draft.start(0).unwrap_err(), Error::RecordIndex { part, index: 4, size: 4 });
    let short = draft.floats(part, vec![0.0; 3]);
    assert_eq!(draft.start(0).unwrap_err(), Error::GivenLength { column: short.id, expected: 4 });
}

#[test]
fn a_bad_delay_is_refused_and_the_old_ones_stay() {
    for seconds in [-1e-9, f64::INFINITY, f64::NAN] {
        let start = |second| {
            let mut draft = Draft::new();
            let group = draft.group(1, Firing::Never);
            let (part, _) = draft.pairs(group, group, vec![(0, 0); 2]);
            let delay = draft.floats(part, vec![-0.0, second]);
            draft.delay(part, &delay);
            draft.start(0).map(|simulation| (simulation, delay.id))
        };
        assert!(matches!(start(seconds), Err(Error::Delay { part: 1, synapse: 1, .. })));
        let (mut simulation, delay) = start(2.0).unwrap();
        let outcome = simulation.write_column(delay, |mut array| array.set(1, seconds.into()).unwrap());
        assert!(matches!(outcome, Err(Error::Delay { part: 1, synapse: 1, .. })));
        assert_eq!(simulation.column(delay).stored.as_slice(), Some(&[0.0, 2.0][..]));
    }
}

#[test]
fn stateful_calls_keep_their_order_and_a_fault_is_final() {
    let calls = AtomicI64::new(0);
    let count = move |_: ScalarCall<'_>| match calls.fetch_add(1, Ordering::Relaxed) {
        15_000 => Err("enough".to_owned()),
        number => Ok(Scalar::Integer(number)),
    };
    let code = CalleeCode::Scalar(Arc::new(count));
    let (name, parameters) = ("count".to_owned(), Vec::new());
    let callee =
        Arc::new(Callee { name, parameters, result: Type::Integer, stateful: true, takes_element: false, code });
    let mut draft = Draft::new();
    let part = draft.group(5000, Firing::Never);
    let number = draft.filled(part, Extent::Each, 0);
    let kernel = draft.kernel(|b, i| {
        let value = b.call(&callee, Vec::new());
        b.store(&number, i, value);
    });
    draft.0.step.push(Action::Run { kernel, part, over: Over::All });
    let mut simulation = draft.start(0).unwrap();
    simulation.insist_on_threads(2);
    simulation.advance(3).unwrap();
    assert_eq!(simulation.column(number.id).stored.as_slice(), Some(&Vec::from_iter(10_000i64..15_000)[..]));
    for _ in 0..2 {
        assert!(matches!(simulation.advance(1), Err(Error::Fault(fault)) if fault.function() == Some("count")));
    }
}
