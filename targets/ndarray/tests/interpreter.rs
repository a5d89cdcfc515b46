//! The tests that all targets share, and those of what only the interpreter does.

use std::sync::{Arc, Mutex};

use saltate_ir::{
    Array, ArrayCall, ArrayUse, Binary, Builder, Call, Callee, CalleeCode, Comparison, Fault, Kernel, Op, Scalar,
    Scratch, Storage, Target, Type, Unary, Usage, Value,
};
use saltate_kernel_tests::{Case, Column, Run, Span, agree, array};
use saltate_ndarray::Interpreter;

saltate_kernel_tests::enrol!(Interpreter);

fn case(name: &str, build: impl Fn(&mut Builder, Value)) -> Case {
    Case::new(name, Usage::default(), |b| {
        let element = b.push(Op::Element);
        build(b, element);
    })
}

/// `array2[j] = change(array2[j], array1[element])`, for a `j` with repeats.
fn synapse(name: &str, storage: Storage, change: impl Fn(&mut Builder, Value, Value) -> Value) -> Case {
    let case = case(name, |b, element| {
        let (j, weight) = (b.load(&array(0, Storage::U32), element), b.load(&array(1, storage), element));
        let old = b.load(&array(2, storage), j);
        let new = change(b, old, weight);
        b.store(&array(2, storage), j, new);
    });
    case.with_assorted_runs()
}

#[test]
fn updates_of_a_target_and_their_near_misses_agree() {
    use Binary::*;
    let mut cases = Vec::new();
    for op in [Add, Subtract, Multiply, Max, WrappingAdd, WrappingSubtract] {
        let storage = Storage::of(op.ty());
        cases.push(synapse("plain", storage, |b, old, weight| b.binary(op, old, weight)));
        cases.push(synapse("reversed", storage, |b, old, weight| b.binary(op, weight, old)));
        cases.push(synapse("with itself", storage, |b, old, _| b.binary(op, old, old)));
        cases.push(synapse("seen", storage, |b, old, weight| {
            let (element, new) = (b.push(Op::Element), b.binary(op, old, weight));
            b.store(&array(1, storage), element, new);
            new
        }));
        for (negated, looks_at_target) in [(false, false), (true, false), (false, true)] {
            cases.push(synapse("guarded", storage, |b, old, weight| {
                let (zero, new) = (b.constant(Scalar::Integer(0).cast(op.ty())), b.binary(op, old, weight));
                let guard = b.compare(Comparison::Less, if looks_at_target { old } else { weight }, zero);
                let guard = if negated { b.unary(Unary::Not, guard) } else { guard };
                b.select(guard, new, old)
            }));
        }
    }
    agree(&Interpreter, &cases);
}

#[test]
fn a_column_keeps_its_value_after_its_array_is_written() {
    let swap = case("swap", |b, element| {
        let [x, y] = [0, 1].map(|position| b.load(&array(position, Storage::F64), element));
        b.store(&array(0, Storage::F64), element, y);
        b.store(&array(1, Storage::F64), element, x);
    });
    let chase = case("an index comes from the array that it writes", |b, element| {
        let next = b.load(&array(0, Storage::I64), element);
        let after = b.load(&array(0, Storage::I64), next);
        b.store(&array(0, Storage::I64), after, element);
    });
    agree(&Interpreter, &[swap, chase].map(Case::with_assorted_runs));
}

#[test]
fn a_huge_kernel_with_all_its_values_alive_agrees() {
    let mut huge = case("huge", |b, element| {
        let x = b.load(&array(0, Storage::F64), element);
        let multiple = |k: i32| {
            let factor = b.constant(f64::from(k));
            b.multiply(x, factor)
        };
        let terms: Vec<Value> = (0..20_000).map(multiple).collect();
        let sum = terms.into_iter().rev().fold(x, |sum, term| b.subtract(term, sum));
        b.store(&array(0, Storage::F64), element, sum);
    });
    huge.runs.push(Run::new(vec![Column::new(Storage::F64, 1..4)], Span::Range(0..3)));
    agree(&Interpreter, &[huge]);
}

/// `array1[element] = function(array0[element], 7, array0[element] < 7, 7, 7, ...)`, with `arity` arguments.
fn calling(code: CalleeCode, arity: usize, result: Type) -> Kernel {
    let case = case("calling", |b, element| {
        let (x, seven, limit) = (b.load(&array(0, Storage::F64), element), b.constant(7), b.constant(7.0));
        let mut arguments = vec![x, seven, b.compare(Comparison::Less, x, limit)];
        arguments.resize(arity, seven);
        let parameters = arguments.iter().map(|&argument| (argument.to_string(), b.ty(argument))).collect();
        let (name, code) = ("custom".into(), code.clone());
        let callee = Callee { name, parameters, result, stateful: false, takes_element: true, code };
        let value = b.call(&Arc::new(callee), arguments);
        b.store(&array(1, Storage::of(result)), element, value);
    });
    case.kernel
}

fn over_arrays(function: impl Fn(ArrayCall<'_>) -> Result<(), String> + Send + Sync + 'static) -> CalleeCode {
    CalleeCode::Array(Arc::new(function))
}

fn apply(kernel: Kernel, span: Span) -> Result<Column, Fault> {
    let result = Column::new(kernel.arrays[1].decl.storage, [1; 3000]);
    let mut run = Run::new(vec![Column::new(Storage::F64, 0..3000), result], span);
    run.apply(&*Interpreter.compile(&[kernel])?, 0, &mut Scratch::default())?;
    Ok(run.columns.remove(1))
}

#[test]
fn a_function_over_arrays_is_called_once_with_exactly_the_elements() {
    for (arity, result) in [(3, Type::Float), (16, Type::Integer), (17, Type::Boolean)] {
        for span in [Span::Range(3..2900), Span::List((2..2000).rev().step_by(3).collect()), Span::List(vec![6])] {
            let calls = Arc::new(Mutex::new(Vec::new()));
            let log = calls.clone();
            let function = over_arrays(move |mut call| {
                for (lane, &element) in call.elements.iter().enumerate() {
                    let mut wanted: Vec<Scalar> = vec![(element as f64).into(), 7.into(), (element < 7).into()];
                    wanted.resize(arity, 7.into());
                    assert!(call.arguments.iter().map(|values| values.get(lane).unwrap()).eq(wanted));
                }
                log.lock().unwrap().push(call.elements.iter().map(|&at| at as usize).collect::<Vec<_>>());
                call.result.fill_with(|lane| call.elements[lane] % 3);
                Ok(())
            });
            let column = apply(calling(function, arity, result), span.clone()).unwrap();
            let elements: Vec<usize> = span.elements().iter().collect();
            assert!(elements.iter().all(|&at| column.get(at) == Some(Scalar::Integer(at as i64 % 3).cast(result))));
            assert_eq!(column.get(0), Some(Scalar::Integer(1).cast(result)));
            assert_eq!(*calls.lock().unwrap(), [elements]);
        }
    }
}

#[test]
fn a_function_that_fails_or_cannot_be_called_is_named() {
    for (code, message) in [
        (over_arrays(|_| Err("unlucky".into())), "`custom` failed: unlucky"),
        (over_arrays(|_| std::panic::resume_unwind(Box::new("too large"))), "`custom` panicked: too large"),
        (CalleeCode::Cpp(Arc::default()), "`custom` is written in C++, which the interpreter cannot call"),
    ] {
        let fault = apply(calling(code, 3, Type::Float), Span::Range(0..5)).unwrap_err();
        assert_eq!((fault.message(), fault.function()), (message, Some("custom")));
    }
}

#[test]
fn a_warm_call_allocates_nothing() {
    let capped = synapse("capped", Storage::F64, |b, old, weight| b.binary(Binary::Max, old, weight));
    let scalar = CalleeCode::Scalar(Arc::new(|call| Ok(call.arguments[0])));
    let kernels = [capped.kernel, calling(scalar, 5, Type::Float), calling(over_arrays(|_| Ok(())), 5, Type::Boolean)];
    let code = Interpreter.compile(&kernels).unwrap();
    for (position, kernel) in kernels.iter().enumerate() {
        for span in [Span::Range(0..1000), Span::List(vec![8, 3, 8, 500])] {
            let lend = |used: &ArrayUse| Column::new(used.decl.storage, (0..1000).map(|at| at % 7));
            let mut columns: Vec<Column> = kernel.arrays.iter().map(lend).collect();
            let arrays: &mut Vec<Array<'_>> = &mut columns.iter_mut().map(Column::lend).collect();
            let (selected, scratch) = (&mut Vec::new(), &mut Scratch::default());
            let mut run = || {
                let call = Call { arrays, elements: span.elements(), step: 0, seed: 0, selected, scratch };
                code.run(position, call).unwrap();
            };
            let [cold, warm] = [(); 2].map(|()| allocation_counter::measure(&mut run).count_total);
            assert!(cold > 0 && warm == 0, "`{}` allocated {cold} times, then {warm} times", kernel.name);
        }
    }
}
