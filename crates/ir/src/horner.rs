//! Polynomials in Horner's form, such as `((a*x + b)*x + c)*x + d`, as fused multiply-adds.
//!
//! That halves their operations and their roundings. A shorter expression stays as it was written, because `a*x + b` or
//! a quadratic is often meant to cancel exactly. So does whatever leads into a rounding, a comparison or a call.

use rustc_hash::FxHashSet;

use crate::{Binary, Builder, Kernel, Op, Unary, Value};

/// The least degree of a polynomial that is fused.
const MIN_DEGREE: usize = 3;

/// The kernel with its polynomials fused.
pub fn fuse_polynomials(kernel: Kernel) -> Kernel {
    let (is_kept, mut fused) = (leads_into_jump(&kernel), FxHashSet::default());
    for (value, _) in kernel.values().rev() {
        if is_kept[value.index()] || fused.contains(&value) {
            continue;
        }
        for x in factors(&kernel, value).into_iter().flatten() {
            let steps: Vec<Value> = steps_in(&kernel, value, x).take_while(|step| !is_kept[step.index()]).collect();
            if steps.len() >= MIN_DEGREE {
                fused.extend(steps);
            }
        }
    }
    if fused.is_empty() {
        return kernel;
    }
    Builder::rebuild(&kernel, |builder, value, op| if fused.contains(&value) { fuse(builder, op) } else { None })
}

/// The two factors, if a value is a product that differs between elements, plus or minus a value that does not.
fn factors(kernel: &Kernel, value: Value) -> Option<[Value; 2]> {
    let Op::Binary(Binary::Add | Binary::Subtract, a, b) = kernel.inst(value).op else { return None };
    let product = match (kernel.is_uniform(a), kernel.is_uniform(b)) {
        (false, true) => a,
        (true, false) => b,
        _ => return None,
    };
    let Op::Binary(Binary::Multiply, first, second) = kernel.inst(product).op else { return None };
    Some([first, second])
}

/// The steps of Horner's scheme in `x` that lead to a value, from the last on.
fn steps_in(kernel: &Kernel, mut value: Value, x: Value) -> impl Iterator<Item = Value> {
    std::iter::from_fn(move || {
        let [first, second] = factors(kernel, value).filter(|factors| factors.contains(&x))?;
        Some(std::mem::replace(&mut value, if first == x { second } else { first }))
    })
}

fn fuse(builder: &mut Builder, op: Op) -> Option<Value> {
    let Op::Binary(op, a, b) = op else { return None };
    let is_product_first = builder.rate(a).per_element;
    let (product, mut term) = if is_product_first { (a, b) } else { (b, a) };
    let Op::Binary(Binary::Multiply, mut first, second) = builder.op(product) else { return None };
    if op == Binary::Subtract {
        let negated = if is_product_first { &mut term } else { &mut first };
        *negated = builder.unary(Unary::Negate, *negated);
    }
    Some(builder.fma(first, second, term))
}

/// For each value, whether a change of its last digit could change a result by more than that.
fn leads_into_jump(kernel: &Kernel) -> Vec<bool> {
    let mut is_kept = vec![false; kernel.insts.len()];
    for (value, inst) in kernel.values().rev() {
        let is_passed_on = inst.op.is_smooth() || matches!(inst.op, Op::Fma(..) | Op::Store { .. });
        if is_kept[value.index()] || !is_passed_on {
            kernel.operands(value).into_iter().for_each(|operand| is_kept[operand.index()] = true);
        }
    }
    is_kept
}
