//! What is refused, and what a refusal leaves behind.

use std::sync::Arc;
use std::sync::atomic::{AtomicI64, AtomicUsize, Ordering};

use saltate_ir::{
    Call, Callee, CalleeCode, Code, Comparison, Fault, Kernel, Op, Reference, Scalar, ScalarCall, Target, Type,
};
use saltate_plan::{Action, ClockId, Connect, EntityRef, Extent, MonitorKind, Over, PartId, Side};
use saltate_runtime::{Error, Pause, Purpose, Simulation};

use crate::draft::{Draft, add_to};
use crate::{floats, run_until, start, start_on};

#[test]
fn a_simulation_can_cross_threads() {
    fn is_shareable<T: Clone + Send + Sync>(value: T) -> T {
        value
    }
    let mut simulation: Simulation = is_shareable(start(&Draft::new().0, 0).unwrap());
    let outcome = std::thread::spawn(move || (simulation.advance_until(5.0), simulation.step())).join().unwrap();
    assert_eq!(outcome, (Ok(Pause::Done), 5));
}

#[test]
#[cfg(target_os = "linux")]
fn groups_that_cannot_fit_are_refused_together() {
    let mut draft = Draft::new();
    for (size, columns) in [(1 << 20, 1), (1 << 31, 4096)] {
        let part = draft.group(size);
        (0..columns).for_each(|_| drop(draft.filled(part, Extent::Each, 0.0)));
    }
    let Err(Error::Memory { part, what: Purpose::State, needed, available }) = start(&draft.0, 0) else { panic!() };
    assert_eq!((part.index(), needed), (1, (1 << 46) + (1 << 23)));
    assert!(0 < available && available < needed);
}

/// A rule from 10,000 sources to `targets`, with `columns` floats for each synapse beside its source.
fn dense_rule(targets: i64, filter: Option<Comparison>, columns: usize) -> (Draft, PartId) {
    let mut draft = Draft::new();
    let (source, target) = (draft.group(10_000), draft.group(targets as usize));
    let part = draft.synapses(source, target).part;
    let mut rule = draft.rule(part, Side::Pre, 1.0, |b, _| [b.constant(0), b.constant(targets)]);
    rule.filter = filter.map(|comparison| {
        draft.kernel(|b, j| {
            let i = b.push(Op::Step);
            let selected = b.compare(comparison, i, j);
            b.select_elements(selected);
        })
    });
    draft.connect(part, Connect::Rule(rule));
    (0..columns).for_each(|_| drop(draft.filled(part, Extent::Each, 0.0)));
    (draft, part)
}

#[test]
fn rules_that_make_too_much_are_refused_before_they_begin() {
    let refusal = |targets, filter, columns| start(&dense_rule(targets, filter, columns).0.0, 0).unwrap_err();
    let part = PartId::new(2);
    assert_eq!(refusal(1_000_000, None, 0), Error::TooManySynapses { part, estimate: 1e10 });
    assert!(matches!(refusal(1_000_000, Some(Comparison::NotEqual), 0), Error::TooManySynapses { .. }));
    assert_eq!(refusal(100_000_000, Some(Comparison::Equal), 0), Error::TooManyPairs { part, pairs: 1e12 });
    if cfg!(target_os = "linux") {
        let refusal = refusal(400_000, Some(Comparison::NotEqual), 2000);
        assert!(matches!(refusal, Error::Memory { what: Purpose::Synapses, .. }), "{refusal}");
    }
}

/// The figures are those of the manual's page on limits.
#[test]
#[cfg(target_os = "linux")]
fn a_refusal_counts_the_indices_of_each_pathway() {
    let (mut draft, part) = dense_rule(400_000, None, 2000);
    let bytes_each = |draft: &Draft| match start(&draft.0, 0) {
        Err(Error::Memory { needed, .. }) => needed / 4_000_000_000 - 8 * 2000 - 4,
        other => panic!("{other:?}"),
    };
    assert_eq!(bytes_each(&draft), 4);
    let delay = draft.filled(part, Extent::Each, 0.0);
    for (side, delay, bytes) in [(Side::Post, None, 8 + 4 + 4), (Side::Pre, Some(&delay), 8 + 4 + 4 + 8)] {
        let event = draft.event(draft.0.synapses(part).unwrap().end(side));
        let (pathway, kernel) = (draft.pathway(part, side, event, delay), draft.kernel(|_, _| {}));
        draft.task(Action::Deliver { kernel, pathway });
        assert_eq!(bytes_each(&draft), bytes);
    }
}

#[test]
fn records_that_cannot_fit_are_refused_before_a_step() {
    let mut draft = Draft::new();
    let part = draft.group(1000);
    let v = draft.filled(part, Extent::Each, 0.0);
    let monitor = draft.monitor(part, ClockId::MAIN, MonitorKind::State { indices: None, every: 1 }, &[&v]);
    draft.task(Action::Record(monitor));
    let mut simulation = start(&draft.0, 0).unwrap();
    for end in [3e13, f64::INFINITY] {
        assert!(matches!(simulation.advance_until(end), Err(Error::Memory { what: Purpose::Recording, .. })));
    }
    run_until(&mut simulation, 2.0);
    assert_eq!(simulation.take_recorded(monitor).times, [0.0, 1.0]);
}

#[test]
fn lengths_and_indices_are_checked_once_the_synapses_are_made() {
    let mut draft = Draft::new();
    let group = draft.group(2);
    let part = draft.synapses(group, group).part;
    let rule = draft.rule(part, Side::Pre, 1.0, |b, _| [b.constant(0), b.constant(2)]);
    draft.connect(part, Connect::Rule(rule));
    let (w, indices) = (draft.floats(part, vec![0.0; 4]), Some(Arc::new(vec![3, 4])));
    let monitor = draft.monitor(part, ClockId::MAIN, MonitorKind::State { indices, every: 1 }, &[&w]);
    assert_eq!(start(&draft.0, 0).unwrap_err(), Error::RecordIndex { monitor, index: 4, size: 4 });
    let short = draft.floats(part, vec![0.0; 3]);
    assert_eq!(start(&draft.0, 0).unwrap_err(), Error::GivenLength { column: short.id, expected: 4 });
}

#[test]
fn a_bad_delay_is_refused_and_the_old_ones_stay() {
    for seconds in [-1e-9, f64::INFINITY, f64::NAN] {
        let with_delay = |second| {
            let mut draft = Draft::new();
            let group = draft.group(1);
            let (part, event) = (draft.pairs(group, group, vec![(0, 0); 2]).part, draft.event(group));
            let delay = draft.floats(part, vec![-0.0, second]);
            draft.pathway(part, Side::Pre, event, Some(&delay));
            start(&draft.0, 0).map(|simulation| (simulation, delay.id))
        };
        assert!(matches!(with_delay(seconds), Err(Error::Delay { synapse: 1, .. })));
        let (mut simulation, delay) = with_delay(2.0).unwrap();
        let outcome = simulation.write_column(delay, |mut array| array.set(1, seconds.into()).unwrap());
        assert!(matches!(outcome, Err(Error::Delay { synapse: 1, .. })));
        assert_eq!(floats(&simulation, delay), [0.0, 2.0]);
    }
}

#[test]
fn a_bad_index_of_a_link_is_refused_and_the_old_ones_stay() {
    let mut draft = Draft::new();
    let part = draft.group(2);
    let column = draft.filled(part, Extent::Each, 3).id;
    draft.0.columns[column.index()].bound = Some(3);
    assert_eq!(start(&draft.0, 0).unwrap_err(), Error::LinkIndex { column, element: 0, index: 3 });
    draft.0.columns[column.index()].bound = Some(4);
    let mut simulation = start(&draft.0, 0).unwrap();
    let outcome = simulation.write_column(column, |mut array| array.set(1, (-1).into()).unwrap());
    assert_eq!(outcome, Err(Error::LinkIndex { column, element: 1, index: -1 }));
    assert_eq!(floats(&simulation, column), [3.0, 3.0]);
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
    let part = draft.group(5000);
    let number = draft.filled(part, Extent::Each, 0);
    let kernel = draft.kernel(|b, i| {
        let value = b.call(&callee, Vec::new());
        b.store(&number, i, value);
    });
    draft.task(Action::Run { kernel, part, over: Over::All });
    let mut simulation = start(&draft.0, 0).unwrap();
    simulation.force_parallel(2).unwrap();
    run_until(&mut simulation, 3.0);
    assert_eq!(simulation.column(number.id).stored.as_slice(), Some(&Vec::from_iter(10_000i64..15_000)[..]));
    for _ in 0..2 {
        assert!(matches!(simulation.advance_until(4.0), Err(Error::Fault(fault)) if fault.function() == Some("count")));
    }
    assert!(matches!(simulation.snapshot(), Err(Error::Fault(_))));
}

/// The reference target, which also counts the arrays that its calls are lent.
#[derive(Default)]
struct CountingTarget(Arc<AtomicUsize>);

struct CountingCode(Box<dyn Code>, Arc<AtomicUsize>);

impl Target for CountingTarget {
    fn compile(&self, kernels: &[Kernel]) -> Result<Box<dyn Code>, Fault> {
        Ok(Box::new(CountingCode(Reference.compile(kernels)?, self.0.clone())))
    }
}

impl Code for CountingCode {
    fn run(&self, kernel: usize, call: Call<'_, '_>) -> Result<(), Fault> {
        self.1.fetch_add(call.arrays.len(), Ordering::Relaxed);
        self.0.run(kernel, call)
    }
}

/// Each call of the set-up needs a new table of arrays, so a table of all columns would take quadratic time.
#[test]
fn the_set_up_lends_each_kernel_only_its_own_arrays() {
    let (mut draft, target) = (Draft::new(), CountingTarget::default());
    let mut columns = Vec::new();
    for _ in 0..200 {
        let group = draft.group(1);
        let part = draft.synapses(group, group).part;
        let rule = draft.rule(part, Side::Pre, 1.0, |b, _| [b.constant(0), b.constant(1)]);
        draft.connect(part, Connect::Rule(rule));
        let w = draft.filled(part, Extent::Each, 1.0);
        let kernel = draft.kernel(|b, k| add_to(b, &w, k, 2.0));
        draft.0.setup.push(Action::Run { kernel, part, over: Over::All });
        columns.push(w.id);
    }
    let simulation = start_on(&target, &draft.0, 0).unwrap();
    assert!(columns.into_iter().all(|w| floats(&simulation, w) == [3.0]));
    assert_eq!(target.0.load(Ordering::Relaxed), 200 * (3 + 1));
}
