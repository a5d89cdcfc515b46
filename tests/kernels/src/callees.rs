//! Calls of users' scalar Rust functions.

use std::sync::atomic::{AtomicI64, Ordering};
use std::sync::{Arc, Mutex};

use saltate_ir::{
    Algebra, Builder, Callee, CalleeCode, Comparison, Kernel, Math1, Op, Scalar, ScalarCall, Scratch, Storage, Target,
    Type, Unary, Usage, hoist,
};

use crate::{Case, Column, Run, Span, agree, array};

fn callee(
    parameters: &[Type],
    result: Type,
    function: impl Fn(ScalarCall<'_>) -> Result<Scalar, String> + Send + Sync + 'static,
) -> Callee {
    let parameters = parameters.iter().enumerate().map(|(k, &ty)| (format!("x{k}"), ty)).collect();
    let code = CalleeCode::Scalar(Arc::new(function));
    Callee { name: "custom".into(), parameters, result, stateful: false, takes_element: false, code }
}

/// Stores to array 1 what a function gives for array 0.
fn applying(function: Callee, shared: bool) -> Kernel {
    let mut builder = Builder::new();
    let element = builder.push(Op::Element);
    let index = if shared { builder.constant(0) } else { element };
    let argument = builder.load(&array(0, Storage::F64), index);
    let result = builder.call(&Arc::new(function), vec![argument]);
    builder.store(&array(1, Storage::F64), element, result);
    builder.finish("applying", Usage::default())
}

fn counting(span: Span) -> Run {
    Run::new(vec![Column::new(Storage::F64, 0..40), Column::new(Storage::F64, [0; 40])], span)
}

/// Arguments of every type arrive, results are cast, values live across calls, and stateful calls keep their order.
pub fn callees_agree_with_the_reference(target: &dyn Target) {
    const TYPES: [Type; 3] = [Type::Float, Type::Integer, Type::Boolean];
    let typed = |result: Type, arity: usize| {
        Case::new(&format!("{arity} arguments give a {result}"), Usage::default(), |b| {
            let types: Vec<Type> = TYPES.into_iter().cycle().take(arity).collect();
            let wanted = types.clone();
            let function = callee(&types, result, move |call| {
                assert!(call.arguments.iter().map(|argument| argument.ty()).eq(wanted.iter().copied()));
                Ok(call.arguments.iter().fold(0.25, |sum, argument| argument.to_f64() - 2.0 * sum).into())
            });
            let (element, zero) = (b.push(Op::Element), b.constant(0));
            let mut load = |(k, &ty)| b.load(&array(2 + k, Storage::of(ty)), if k == 4 { zero } else { element });
            let arguments = types.iter().enumerate().map(&mut load).collect();
            let before = b.load(&array(0, Storage::F64), element);
            let kept = b.math1(Math1::Exp, before);
            let small = b.compare(Comparison::Less, before, kept);
            let value = b.call(&Arc::new(function), arguments);
            b.store(&array(1, Storage::of(result)), element, value);
            b.store(&array(0, Storage::F64), element, kept);
            b.select_elements(small);
        })
    };
    let mut cases: Vec<Case> = TYPES.into_iter().flat_map(|ty| [0, 3, 14].map(|arity| typed(ty, arity))).collect();
    cases.push(Case::new("a function is told the element", Usage::default(), |b| {
        let function = callee(&[], Type::Integer, |call| Ok((call.element as i64 * 3).into()));
        let (element, value) =
            (b.push(Op::Element), b.call(&Arc::new(Callee { takes_element: true, ..function }), vec![]));
        b.store(&array(0, Storage::I64), element, value);
    }));
    cases.push(Case::new("a counter is called three times for each element", Usage::default(), |b| {
        let (function, element) = (counter(), b.push(Op::Element));
        let [first, _, third] = [(); 3].map(|()| b.call(&function, vec![]));
        b.store(&array(0, Storage::I64), element, third);
        b.store(&array(1, Storage::I64), element, first);
    }));
    cases.extend(nested_cases());
    agree(target, &cases.into_iter().map(Case::with_assorted_runs).collect::<Vec<_>>());
}

/// Calls that feed each other, in the prologue and in the body, and calls whose arguments a store has changed.
fn nested_cases() -> Vec<Case> {
    let halve = Arc::new(callee(&[Type::Float], Type::Float, |call| Ok((call.arguments[0].to_f64() / 2.0).into())));
    let chain = Case::new("calls feed each other", Usage::default(), |b| {
        let (element, zero) = (b.push(Op::Element), b.constant(0));
        let (own, shared) = (b.load(&array(0, Storage::F64), element), b.load(&array(1, Storage::F64), zero));
        let shared = (0..2).fold(shared, |value, _| b.call(&halve, vec![value]));
        let new = (0..3).fold(own, |value, _| {
            let sum = b.add(value, shared);
            b.call(&halve, vec![sum])
        });
        b.store(&array(0, Storage::F64), element, new);
    });
    let reloading = |name: &str, storage: Storage, is_shared: bool| {
        Case::new(name, Usage::default(), |b| {
            let index = if is_shared { b.constant(0) } else { b.push(Op::Element) };
            for _ in 0..2 {
                let (old, one) = (b.load(&array(0, storage), index), b.constant(1.0));
                let half = b.call(&halve, vec![old]);
                let new = b.add(half, one);
                b.store(&array(0, storage), index, new);
            }
        })
    };
    let tickets = Case::new("a counter is called once for each element", Usage::default(), |b| {
        let (function, element) = (counter(), b.push(Op::Element));
        let ticket = b.call(&function, vec![]);
        b.store(&array(0, Storage::I64), element, ticket);
    });
    let rounded = reloading("an argument was rounded by a store", Storage::F32, false);
    vec![chain, rounded, reloading("an argument comes from the element before", Storage::F64, true), tickets]
}

/// A stateful function that gives 0, 1, 2 and so on.
fn counter() -> Arc<Callee> {
    let count = AtomicI64::new(0);
    let function = callee(&[], Type::Integer, move |_| Ok(count.fetch_add(1, Ordering::Relaxed).into()));
    Arc::new(Callee { stateful: true, ..function })
}

/// No pass hoists, shares, caches or drops a stateful call, though it has no argument that differs between elements.
pub fn stateful_calls_survive_every_pass(target: &dyn Target) {
    let build = |is_used: bool| {
        let (mut b, function) = (Builder::new(), counter());
        let (element, never) = (b.push(Op::Element), b.constant(false));
        let [first, second, _unused] = [(); 3].map(|()| b.call(&function, vec![]));
        let chosen = b.select(never, first, second);
        let chosen = b.cast(chosen, Type::Float);
        let costly = b.unary(Unary::Sqrt, chosen);
        if is_used {
            let simplified = Algebra::default().simplify(&mut b, &[costly])[0];
            b.store(&array(1, Storage::F64), element, simplified);
        }
        let hoisted = hoist(&b.finish("counting", Usage::default()), |_, _| panic!("nothing may be cached"));
        assert!(hoisted.shared.is_empty() && hoisted.each.is_empty());
        (hoisted.kernel, function)
    };
    let [(used, _), (unused, function)] = [true, false].map(build);
    let code = target.compile(&[used, unused]).expect("they compile");
    let (mut run, scratch) = (counting(Span::Range(0..40)), &mut Scratch::default());
    for kernel in [0, 1] {
        run.apply(&*code, kernel, scratch).expect("the call fits");
    }
    let wanted = Column::new(Storage::F64, (0..40).map(|element| f64::from(3 * element + 1).sqrt()));
    assert_eq!(run.columns[1].difference(&wanted), None);
    let CalleeCode::Scalar(next) = &function.code else { unreachable!("the counter is scalar") };
    assert_eq!(next(ScalarCall::new(&[], 0)), Ok(Scalar::Integer(120)));
}

/// A function is never called for the padding of a vector, nor for a call without elements.
pub fn callees_see_each_element_once(target: &dyn Target) {
    let seen = Arc::new(Mutex::new(Vec::new()));
    let log = seen.clone();
    let function = callee(&[Type::Float], Type::Float, move |call| {
        log.lock().expect("no one panics").push(call.arguments[0].to_i64() as usize);
        Ok(call.arguments[0])
    });
    let code = target.compile(&[applying(function.clone(), false), applying(function, true)]).expect("they compile");
    let scratch = &mut Scratch::default();
    for span in (0..20).map(|len| Span::Range(3..3 + len)).chain([Span::List(vec![9, 2, 30])]) {
        let mut arguments_seen = |kernel: usize| {
            counting(span.clone()).apply(&*code, kernel, scratch).expect("the call fits");
            std::mem::take(&mut *seen.lock().expect("no one panics"))
        };
        assert_eq!(arguments_seen(0), span.elements().iter().collect::<Vec<_>>());
        assert_eq!(arguments_seen(1), vec![0; span.elements().len().min(1)], "a shared argument needs one call");
    }
}

/// An error or a panic becomes a fault that names the function, and the code can be used again.
pub fn failing_callees_stop_the_kernel(target: &dyn Target) {
    let calls = Arc::new(AtomicI64::new(0));
    let count = calls.clone();
    let function = callee(&[Type::Float], Type::Float, move |call| {
        count.fetch_add(1, Ordering::Relaxed);
        match call.arguments[0].to_i64() {
            0 | 13 => Err("unlucky".into()),
            // Unlike `panic!`, this prints nothing.
            27 => std::panic::resume_unwind(Box::new("too large")),
            _ => Ok(1.0.into()),
        }
    });
    let code = target.compile(&[applying(function.clone(), false), applying(function, true)]).expect("they compile");
    let scratch = &mut Scratch::default();
    for (kernel, span, message, expected_calls) in [
        (0, Span::Range(10..40), "`custom` failed: unlucky", 4),
        (0, Span::Range(20..40), "`custom` panicked: too large", 8),
        (0, Span::List(vec![5, 27, 13]), "`custom` panicked: too large", 2),
        (1, Span::Range(1..9), "`custom` failed: unlucky", 1),
    ] {
        let fault = counting(span).apply(&*code, kernel, scratch).expect_err("the function fails");
        assert_eq!((fault.message(), fault.function()), (message, Some("custom")));
        assert_eq!(calls.swap(0, Ordering::Relaxed), expected_calls, "nothing is called after a failure");
    }
    let mut run = counting(Span::Range(1..13));
    assert_eq!(run.apply(&*code, 0, scratch), Ok(()));
    assert_eq!(run.columns[1].get(12), Some(1.0.into()));
}
