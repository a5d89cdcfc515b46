//! Calls that do not fit their kernel.

use saltate_ir::{Builder, Op, Scratch, Storage, Target, Usage};

use crate::{Column, Run, Span, array};

/// Each is a fault that changes nothing; but a call without elements is not checked.
pub fn calls_that_do_not_fit_are_refused(target: &dyn Target) {
    let mut builder = Builder::new();
    let (element, zero) = (builder.push(Op::Element), builder.constant(0));
    let index = builder.load(&array(0, Storage::U32), element);
    let (gathered, shared) =
        (builder.load(&array(1, Storage::F64), index), builder.load(&array(2, Storage::F64), zero));
    let sum = builder.add(gathered, shared);
    builder.store(&array(3, Storage::F64), element, sum);
    let code = target.compile(&[builder.finish("sum", Usage::default())]).expect("the kernel compiles");

    fn floats(len: usize) -> Column {
        Column::new(Storage::F64, vec![1.5; len])
    }
    let good = Run::new(vec![Column::new(Storage::U32, [0; 10]), floats(1), floats(1), floats(10)], Span::Range(0..10));
    let scratch = &mut Scratch::default();
    let mut run = good.clone();
    assert_eq!(run.apply(&*code, 0, scratch), Ok(()));
    assert_eq!(run.columns[3].get(9), Some(3.0.into()));
    assert!(good.clone().apply(&*code, 1, scratch).is_err(), "there is one kernel");

    type Spoil = fn(&mut Run);
    let mistakes: [(&str, Spoil); 14] = [
        ("a missing array", |run| run.columns.truncate(3)),
        ("a short input", |run| run.columns[0] = Column::new(Storage::U32, [0; 9])),
        ("a short output", |run| run.columns[3] = floats(9)),
        ("another storage of the same size", |run| run.columns[0] = Column::new(Storage::I32, [0; 10])),
        ("a narrower storage", |run| run.columns[3] = Column::new(Storage::F32, [0.0; 10])),
        ("an empty indexed array", |run| run.columns[1] = floats(0)),
        ("an empty shared array", |run| run.columns[2] = floats(0)),
        ("an output that is lent for reading", |run| run.columns[3].writable = false),
        ("a window that starts late", |run| run.columns[3].first = 1),
        ("a window at the end of memory", |run| run.columns[3].first = usize::MAX - 3),
        ("a range past the end", |run| run.span = Span::Range(5..11)),
        ("a list past the end", |run| run.span = Span::List(vec![3, 10, 4])),
        ("a list before the window", |run| (run.span, run.columns[3].first) = (Span::List(vec![3, 1, 4]), 2)),
        ("elements beyond 32 bits", |run| {
            let first = u32::MAX as usize - 4;
            (run.span, run.columns[0].first, run.columns[3].first) = (Span::Range(first..first + 10), first, first);
        }),
    ];
    for (mistake, spoil) in mistakes {
        let mut before = good.clone();
        spoil(&mut before);
        let mut after = before.clone();
        assert!(after.apply(&*code, 0, scratch).is_err(), "{mistake} is refused");
        let changed = after.columns.iter().zip(&before.columns).any(|(a, b)| a.difference(b).is_some());
        assert!(!changed, "{mistake} changes nothing");
    }

    for span in [Span::Range(7..7), Span::Range(std::ops::Range { start: 7, end: 3 }), Span::List(Vec::new())] {
        assert_eq!(Run::new(Vec::new(), span).apply(&*code, 0, scratch), Ok(()));
    }
}
