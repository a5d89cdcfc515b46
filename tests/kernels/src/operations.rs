//! Each operation, on every combination of awkward operands.

use std::sync::Arc;

use saltate_ir::{
    Binary, Builder, Comparison, Math1, Math2, Op, Rare, Scalar, Storage, Table, Target, Type, Unary, Usage, Value,
};

use crate::column::awkward;
use crate::{Case, Column, Run, Span, agree, array};

#[rustfmt::skip]
pub(crate) const UNARIES: [Unary; 17] = {
    use Unary::*;
    [
        Negate, Abs, Sqrt, Floor, Ceil, Round, Not, ToFloat, ToInteger, ToBits, FromBits,
        ShiftLeft(0), ShiftLeft(7), ShiftLeft(63), ShiftRight(1), ShiftRight(32), ShiftRight(63),
    ]
};

/// All but `Scale`, which does not take every operand.
#[rustfmt::skip]
pub(crate) const BINARIES: [Binary; 16] = {
    use Binary::*;
    [
        Add, Subtract, Multiply, Divide, Min, Max, WrappingAdd, WrappingSubtract, WrappingMultiply, FloorDivide, Modulo,
        BitAnd, BitOr, BitXor, And, Or,
    ]
};

pub(crate) const COMPARISONS: [Comparison; 4] =
    [Comparison::Less, Comparison::LessOrEqual, Comparison::Equal, Comparison::NotEqual];

/// The bits of a float, with a zero for a NaN, whose bits targets need not agree on.
pub(crate) fn unary(builder: &mut Builder, op: Unary, mut a: Value) -> Value {
    if op == Unary::ToBits {
        let (ordered, zero) = (builder.compare(Comparison::Equal, a, a), builder.constant(0.0));
        a = builder.select(ordered, a, zero);
    }
    builder.unary(op, a)
}

/// A kernel that applies `build` to every combination of operands, on a range and on a list.
///
/// It also applies it with each operand shared by all elements, and with all of them shared.
fn case(name: &str, operands: &[Vec<Scalar>], build: impl Fn(&mut Builder, &[Value]) -> Value) -> Case {
    let count = operands.len();
    let storages: Vec<Storage> = operands.iter().map(|values| Storage::of(values[0].ty())).collect();
    let variants = if count == 1 { 2 } else { count + 2 };
    let mut case = Case::new(name, Usage::default(), |builder| {
        let (element, zero) = (builder.push(Op::Element), builder.constant(0));
        for variant in 0..variants {
            let mut operand = |k: usize| match variant == k + 1 || variant == variants - 1 {
                true => builder.load(&array(count + k, storages[k]), zero),
                false => builder.load(&array(k, storages[k]), element),
            };
            let operands: Vec<Value> = (0..count).map(&mut operand).collect();
            let result = build(builder, &operands);
            builder.store(&array(2 * count + variant, Storage::of(builder.ty(result))), element, result);
        }
    });
    let result = case.verbatim.arrays.last().expect("it stores a result").decl.storage;
    let len: usize = operands.iter().map(Vec::len).product();
    let operand = |k: usize, row: usize| {
        let stride: usize = operands[..k].iter().map(Vec::len).product();
        operands[k][row / stride % operands[k].len()]
    };
    let run = |rows: std::ops::Range<usize>, span: Span| {
        let each = (0..count).map(|k| Column::new(storages[k], rows.clone().map(|row| operand(k, row))));
        let shared = (0..count).map(|k| Column::new(storages[k], [operand(k, rows.start)]));
        let results = (0..variants).map(|_| Column::new(result, rows.clone().map(|_| 0)));
        Run::new(each.chain(shared).chain(results).collect(), span)
    };
    case.runs = vec![run(0..len, Span::Range(0..len)), run(0..len, Span::List((0..len as u32).rev().collect()))];
    case.runs.extend((0..len).step_by(len / 36 + 1).map(|row| run(row..row + 3, Span::Range(0..3))));
    case
}

/// Constant operands, which targets treat in ways of their own.
fn constant_cases(op: Binary, constants: &[i64]) -> impl Iterator<Item = Case> {
    constants.iter().map(move |&constant| {
        case(&format!("{op:?} by {constant}"), &[awkward(Type::Integer)], |builder, x| {
            let constant = builder.constant(constant);
            builder.binary(op, x[0], constant)
        })
    })
}

fn fma_cases() -> Vec<Case> {
    let operands = [0.0, -0.0, 0.1, -10.0, 1.0 + f64::EPSILON, -1.0, 1e300, 1e-310, f64::INFINITY, f64::NAN];
    let operands = vec![operands.map(Scalar::from).to_vec(); 3];
    let signs = [[false; 3], [true, false, false], [false, false, true], [false, true, true], [true; 3]];
    let signed = |signs: [bool; 3]| {
        case(&format!("Fma negating {signs:?}"), &operands, |builder, x| {
            let [a, b, c] = [0, 1, 2].map(|k| if signs[k] { builder.negate(x[k]) } else { x[k] });
            builder.fma(a, b, c)
        })
    };
    signs.map(signed).to_vec()
}

fn cases() -> Vec<Case> {
    let mut cases = fma_cases();
    let mut add = |name: String, operands: &[Vec<Scalar>], build: &dyn Fn(&mut Builder, &[Value]) -> Value| {
        cases.push(case(&name, operands, build));
    };
    let two = |ty: Type| [awkward(ty), awkward(ty)];
    let floats = |values: &[f64]| values.iter().copied().map(Scalar::from).collect::<Vec<_>>();
    for op in UNARIES {
        add(format!("{op:?}"), &[awkward(op.types().0)], &|b, x| unary(b, op, x[0]));
    }
    for op in BINARIES {
        add(format!("{op:?}"), &two(op.ty()), &|b, x| b.binary(op, x[0], x[1]));
    }
    let halves = floats(&[0.5, -0.5, 1.5, 2.5, -3.5, 0.5f64.next_down(), 4_503_599_627_370_495.5]);
    add("Round of halves".into(), std::slice::from_ref(&halves), &|b, x| b.unary(Unary::Round, x[0]));
    add("to an integer and back, which loses the sign of a zero".into(), &[halves], &|b, x| {
        let integer = b.cast(x[0], Type::Integer);
        b.cast(integer, Type::Float)
    });
    add("minimum".into(), &two(Type::Float), &|b, x| b.minimum(x[0], x[1]));
    let fractions = floats(&[1.0, -1.0, 0.07, 15.9, 1.234_567_890_123_456_7, f64::NAN]);
    let exponents = floats(&[0.0, 1.0, -3.0, 1023.0, 1024.0, -1022.0, -1040.0, -1074.0, -1075.0, 2000.0, -2000.0]);
    add("Scale".into(), &[fractions, exponents], &|b, x| b.binary(Binary::Scale, x[0], x[1]));
    for (op, ty) in COMPARISONS.into_iter().flat_map(|op| [(op, Type::Float), (op, Type::Integer)]) {
        add(format!("{op:?} of {ty}s"), &two(ty), &|b, x| b.compare(op, x[0], x[1]));
    }
    for ty in [Type::Boolean, Type::Integer, Type::Float] {
        let few: Vec<Scalar> = awkward(ty).into_iter().rev().take(6).collect();
        add(format!("Select of {ty}s"), &[awkward(Type::Boolean), few.clone(), few], &|b, x| {
            b.select(x[0], x[1], x[2])
        });
    }
    for len in [1, 8, 9, 26, 64, 65] {
        let table = Arc::new(Table { name: "table".into(), values: (0..len).map(|at| f64::from(at) + 0.5).collect() });
        let indices: Vec<Scalar> = (-1..70).chain([i64::MIN, 1 << 32]).map(Scalar::from).collect();
        add(format!("Lookup among {len}"), &[indices], &|b, x| b.lookup(&table, x[0]));
    }
    for function in Math1::ALL {
        add(format!("{function:?}"), &[awkward(function.operand())], &|b, x| b.math1(function, x[0]));
    }
    for function in Math2::ALL {
        add(format!("{function:?}"), &two(function.ty()), &|b, x| b.math2(function, x[0], x[1]));
    }
    for function in [Rare::Sin, Rare::Cos, Rare::Tan, Rare::Fmod, Rare::Poisson] {
        let second = awkward(function.operands()[1]).into_iter().step_by(4).collect();
        let first = if function == Rare::Poisson { floats(&[0.0, 0.3, 4.0, 25.0, 1e6]) } else { awkward(Type::Float) };
        add(format!("Rare {function:?}"), &[awkward(Type::Boolean), first, second], &|b, x| {
            b.push(Op::Rare { function, guard: x[0], arguments: [x[1], x[2]] })
        });
    }
    cases.extend(constant_cases(Binary::FloorDivide, &[-1, 8, 7, -7]));
    cases.extend(constant_cases(Binary::Modulo, &[-1, 100, -8]));
    cases.extend(constant_cases(Binary::WrappingMultiply, &[7, 0xd251_1f53, -0x61c8_8646_80b5_83eb]));
    cases
}

/// Every operation gives the reference's bits for zeros, infinities, NaNs, subnormals and the ends of ranges.
pub fn every_operation_agrees_on_awkward_inputs(target: &dyn Target) {
    agree(target, &cases());
}
