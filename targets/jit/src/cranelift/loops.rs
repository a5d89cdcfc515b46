//! The loops over the elements of a call.

use cranelift_codegen::ir::condcodes::IntCC;
use cranelift_codegen::ir::{self, InstBuilder, types};
use saltate_ir::{Inst, Kernel, Op, Type, Value};

use super::arithmetic;
use super::translator::{Operands, Translator};
use crate::compiler::is_hot;

/// Whether there are registers to hold the constants throughout a loop. If not, each is loaded where it is used.
fn keeps_constants(kernel: &Kernel) -> bool {
    kernel.body_start <= if cfg!(target_arch = "x86_64") { 10 } else { 24 }
}

/// A loop over a list.
pub fn list(to: &mut Translator<'_>) {
    let ([start, end], uniforms) = (to.ends, prologue(to));
    repeat(to, start, end, size_of::<u32>(), |to, address| {
        let element = to.listed(address);
        scalar_body(to, &uniforms, element);
    });
}

/// A loop over a range: on interleaved vectors for as long as they are full, and then on scalars.
pub fn range(to: &mut Translator<'_>, pairs: bool) {
    let ([mut start, end], uniforms) = (to.ends, prologue(to));
    let copies = if pairs { interleaving(to.kernel) } else { 0 };
    if copies > 0 {
        // On AArch64, Cranelift builds a vector constant in an integer register, which takes up to five instructions.
        if cfg!(target_arch = "aarch64") && !keeps_constants(to.kernel) {
            to.use_constant_pool();
        }
        let count = to.b.ins().isub(end, start);
        let whole = to.b.ins().band_imm_s(count, -2 * copies as i64);
        let (middle, uniforms) = (to.b.ins().iadd(start, whole), splat(to, &uniforms));
        repeat(to, start, middle, 2 * copies, |to, element| pair_body(to, &uniforms, element, copies));
        start = middle;
    }
    repeat(to, start, end, 1, |to, element| scalar_body(to, &uniforms, element));
}

/// How many vectors to compute at once: a power of two, or 0 where vectors are wrong or not worth their compile time.
fn interleaving(kernel: &Kernel) -> usize {
    let usage = kernel.usage;
    if !kernel.is_independent() || !kernel.calls.is_empty() || !is_hot(usage) {
        return 0;
    }
    let copies = if kernel.insts.len() - kernel.body_start <= 600 { 2 } else { 1 };
    copies.min(usage.most_elements / 2)
}

/// Runs `body` for `start`, `start + stride` and so on, until that is `end`.
fn repeat(
    to: &mut Translator<'_>,
    start: ir::Value,
    end: ir::Value,
    stride: usize,
    body: impl FnOnce(&mut Translator<'_>, ir::Value),
) {
    let (head, after) = (to.b.create_block(), to.b.create_block());
    let counter = to.b.append_block_param(head, types::I64);
    let go_on = |to: &mut Translator<'_>, next: ir::Value| {
        let more = to.b.ins().icmp(IntCC::NotEqual, next, end);
        to.b.ins().brif(more, head, &[next.into()], after, []);
    };
    go_on(to, start);
    to.b.switch_to_block(head);
    body(to, counter);
    let next = to.b.ins().iadd_imm_u(counter, stride as i64);
    go_on(to, next);
    to.b.switch_to_block(after);
}

fn prologue(to: &mut Translator<'_>) -> Vec<ir::Value> {
    to.load_windows();
    let (mut values, no_element) = (Vec::new(), to.b.ins().iconst(types::I64, 0));
    append_scalars(to, &mut values, to.kernel.body_start, no_element);
    values
}

/// Translates the instructions that follow `values`, up to `end`.
fn append_scalars(to: &mut Translator<'_>, values: &mut Vec<ir::Value>, end: usize, element: ir::Value) {
    for value in (values.len()..end).map(Value::new) {
        // A constant that is made where it is used becomes an immediate or a memory operand.
        let operand = |operand: Value| match to.kernel.inst(operand).op {
            Op::Constant(constant) if constant.ty() != Type::Float || !keeps_constants(to.kernel) => {
                arithmetic::constant(&mut to.b, constant)
            }
            _ => values[operand.index()],
        };
        let operands: Operands = to.kernel.operands(value).into_iter().map(operand).collect();
        values.push(to.scalar(value, &operands, element));
    }
}

fn scalar_body(to: &mut Translator<'_>, uniforms: &[ir::Value], element: ir::Value) {
    let mut values = uniforms.to_vec();
    append_scalars(to, &mut values, to.kernel.insts.len(), element);
    if let Some(selection) = to.kernel.selection {
        to.select_element(element, values[selection.index()]);
    }
}

/// The prologue's values as vectors, but for the constants that are not to stay in registers.
fn splat(to: &mut Translator<'_>, uniforms: &[ir::Value]) -> Vec<Option<ir::Value>> {
    let splat = |((_, inst), &scalar): ((Value, Inst), &ir::Value)| match inst.op {
        Op::Constant(_) if !keeps_constants(to.kernel) => None,
        Op::Constant(constant) => Some(arithmetic::pair_constant(&mut to.b, [constant; 2])),
        _ => Some(arithmetic::join(&mut to.b, [scalar; 2])),
    };
    to.kernel.values().zip(uniforms).map(splat).collect()
}

fn pair_body(to: &mut Translator<'_>, uniforms: &[Option<ir::Value>], first: ir::Value, copies: usize) {
    let kernel = to.kernel;
    let elements: Operands = (0..copies).map(|copy| to.b.ins().iadd_imm_u(first, 2 * copy as i64)).collect();
    let mut values: Vec<Operands> = Vec::with_capacity(kernel.insts.len() - kernel.body_start);
    // The vector of each copy.
    let get = |to: &mut Translator<'_>, values: &[Operands], value: Value| match uniforms.get(value.index()) {
        None => values[value.index() - kernel.body_start].clone(),
        Some(&Some(uniform)) => Operands::from_elem(uniform, copies),
        Some(None) => Operands::from_elem(to.pair_constant(value), copies),
    };
    for value in (kernel.body_start..kernel.insts.len()).map(Value::new) {
        let operands: Vec<Operands> = kernel.operands(value).iter().map(|&it| get(to, &values, it)).collect();
        let copy = |copy: usize| {
            let operands: Operands = operands.iter().map(|operand| operand[copy]).collect();
            to.pair(value, &operands, elements[copy])
        };
        values.push((0..copies).map(copy).collect());
    }
    if let Some(selection) = kernel.selection {
        let masks = get(to, &values, selection);
        let either = masks[1..].iter().fold(masks[0], |either, &mask| to.b.ins().bor(either, mask));
        let bits = to.b.ins().vhigh_bits(types::I32, either);
        to.on_cold_path(bits, None, |to| {
            elements.iter().zip(masks).for_each(|(&element, mask)| to.select_pair(element, mask));
            None
        });
    }
}
