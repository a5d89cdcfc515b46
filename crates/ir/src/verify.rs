//! The rules that every kernel keeps. Each finished kernel is checked in debug builds, and targets repeat none of it.
//!
//! - An operand comes before its use, is not a store, and has the type that the operation wants.
//! - The prologue holds every constant. It holds no store, no element's index, no load from a written array, and no
//!   call that has state or takes the element.
//! - Every array, table and call is listed, and each array is used only as its entry says.
//! - The selection is a boolean.

use smallvec::{SmallVec, smallvec};

use crate::{Access, Inst, Kernel, Op, Scalar, Type, Unary, Value};

/// Says which rule a kernel breaks, if any.
pub fn verify(kernel: &Kernel) -> Result<(), String> {
    if !kernel.arrays.is_sorted_by(|a, b| a.decl.id < b.decl.id) {
        return Err("the arrays are not in order".into());
    }
    for (value, inst) in kernel.values() {
        verify_inst(kernel, value, inst).map_err(|rule| format!("{value}: {rule}"))?;
    }
    match kernel.selection.map(|selection| kernel.insts.get(selection.index())) {
        None | Some(Some(Inst { ty: Type::Boolean, .. })) => Ok(()),
        Some(_) => Err("the selection is not a boolean".into()),
    }
}

fn verify_inst(kernel: &Kernel, value: Value, inst: Inst) -> Result<(), &'static str> {
    let require = |holds: bool, rule: &'static str| if holds { Ok(()) } else { Err(rule) };
    require(!matches!(inst.op, Op::Call(call) if call.index() >= kernel.calls.len()), "no such call")?;
    let operands = kernel.operands(value);
    require(operands.iter().all(|&operand| operand < value), "an operand comes after its use")?;
    require(!operands.iter().any(|&it| matches!(kernel.inst(it).op, Op::Store { .. })), "a store has no result")?;

    let mut uniform = true;
    let (wanted, result): (SmallVec<[Type; 4]>, Type) = match inst.op {
        Op::Constant(constant) => {
            require(kernel.is_uniform(value), "a constant is outside the prologue")?;
            (smallvec![], constant.ty())
        }
        Op::Element | Op::Step | Op::Seed => {
            uniform = inst.op != Op::Element;
            (smallvec![], Type::Integer)
        }
        Op::Load(array, index) | Op::Store { array, index, .. } => {
            let used = &kernel.arrays[kernel.slot(array).ok_or("no such array")?];
            let (ty, stores) = (used.decl.storage.ty(), matches!(inst.op, Op::Store { .. }));
            require(if stores { used.written } else { used.read }, "the array is not listed for this use")?;
            let reached = match used.access {
                Access::Element => kernel.inst(index).op == Op::Element,
                Access::Shared => kernel.inst(index).op == Op::Constant(Scalar::Integer(0)),
                Access::Indexed => true,
            };
            require(reached, "the array is not listed for this index")?;
            uniform = !used.written;
            (if stores { smallvec![Type::Integer, ty] } else { smallvec![Type::Integer] }, ty)
        }
        Op::Lookup(table, _) => {
            require(kernel.tables.get(table.index()).is_some_and(|it| !it.values.is_empty()), "no such table")?;
            (smallvec![Type::Integer], Type::Float)
        }
        Op::Unary(Unary::ShiftLeft(64..) | Unary::ShiftRight(64..), _) => return Err("the shift is too long"),
        Op::Unary(op, _) => (smallvec![op.types().0], op.types().1),
        Op::Binary(op, ..) => (smallvec![op.ty(); 2], op.ty()),
        Op::Compare(_, a, _) => (smallvec![kernel.inst(a).ty.max(Type::Integer); 2], Type::Boolean),
        Op::Fma(..) => (smallvec![Type::Float; 3], Type::Float),
        Op::Select(..) => (smallvec![Type::Boolean, inst.ty, inst.ty], inst.ty),
        Op::Math1(function, _) => (smallvec![function.operand()], Type::Float),
        Op::Math2(function, ..) => (smallvec![function.ty(); 2], function.ty()),
        Op::Rare { function, .. } => {
            let [a, b] = function.operands();
            (smallvec![Type::Boolean, a, b], function.result())
        }
        Op::Call(call) => {
            let callee = &kernel.calls[call.index()].callee;
            uniform = !callee.stateful && !callee.takes_element;
            (callee.parameters.iter().map(|(_, ty)| *ty).collect(), callee.result)
        }
    };
    require(operands.iter().map(|&operand| kernel.inst(operand).ty).eq(wanted), "an operand has the wrong type")?;
    require(inst.ty == result, "the result has the wrong type")?;
    require(uniform || !kernel.is_uniform(value), "the prologue depends on the element")
}
