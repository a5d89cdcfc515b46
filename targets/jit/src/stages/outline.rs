//! Outlining: taking the operations that have no inline vector code out of a kernel's loop.
//!
//! Those are calls of host functions, and Poisson draws whose mean is not a small constant. For each, a stage of its own
//! computes the arguments for a block of elements, and the operation then runs on that block. What is left of the kernel
//! loads the results, and is vector code again. For `v += exp(f(v/2))`:
//!
//! ```text
//! arguments:  t1[i] = v[i]/2
//! operation:  t0[i] = f(t1[i])
//! rest:       v[i] = v[i] + exp(t0[i])
//! ```
//!
//! Only arguments and results pass between stages. Other values are computed again, which costs little beside the
//! operation. The stores all stay in the last stage, so an argument must not depend on one.

use saltate_ir::math::inlined_poisson_mean;
use saltate_ir::{Access, Builder, Kernel, Op, Rare, Usage, Value};

use super::{MAX_TEMPORARIES, load_temporary, store_temporary, uses_temporaries};

/// The stages of the arguments may together be so many times as long as the kernel.
const MAX_RECOMPUTATION: usize = 6;

/// The operations to take out of a kernel. The result of the `n`th is in temporary `n`, and the arguments of the one in
/// hand are in the temporaries after all results.
pub struct Outline<'a> {
    kernel: &'a Kernel,
    /// In the kernel's order, so those of the prologue come first.
    pub operations: Vec<Value>,
    /// For each operation, the values that its arguments are computed from, in order.
    slices: Vec<Vec<Value>>,
    /// The number of temporaries.
    pub temporaries: usize,
}

impl<'a> Outline<'a> {
    /// The outline of a kernel that has such operations, if it gives the same results and pays.
    pub fn new(kernel: &'a Kernel) -> Option<Self> {
        let is_outlined = |value: Value| match kernel.inst(value).op {
            Op::Call(_) => true,
            op @ Op::Rare { function: Rare::Poisson, .. } => {
                !kernel.is_uniform(value) && inlined_poisson_mean(kernel, op).is_none()
            }
            _ => false,
        };
        let operations: Vec<Value> = kernel.values().map(|(value, _)| value).filter(|&it| is_outlined(it)).collect();
        let temporaries = operations.len() + operations.iter().map(|&it| kernel.operands(it).len()).max()?;
        // Two stateful calls must take turns, element by element.
        let stateful_calls = kernel.calls.iter().filter(|site| site.callee.stateful).count();
        if temporaries > MAX_TEMPORARIES || stateful_calls > 1 || uses_temporaries(kernel) {
            return None;
        }

        let slices: Vec<Vec<Value>> = operations.iter().map(|&it| backward_slice(kernel, it, &operations)).collect();
        let sees_a_store = loads_that_see_a_store(kernel);
        let is_safe = slices.iter().flatten().all(|value| !sees_a_store[value.index()]);
        let pays = slices.iter().map(Vec::len).sum::<usize>() <= MAX_RECOMPUTATION * kernel.insts.len();
        (is_safe && pays).then_some(Self { kernel, operations, slices, temporaries })
    }

    /// The stage that stores the arguments of an operation. For a Poisson draw those are the mean and the key.
    pub fn arguments(&self, number: usize) -> Kernel {
        let (kernel, operation) = (self.kernel, self.operations[number]);
        let mut builder = Builder::new();
        let element = builder.push(Op::Element);
        let mut new = vec![element; kernel.insts.len()];
        for &value in &self.slices[number] {
            new[value.index()] = match self.load_result(&mut builder, value) {
                Some(result) => result,
                None => builder.copy(kernel, value, |operand| new[operand.index()]),
            };
        }
        let mut arguments: Vec<Value> = kernel.operands(operation).iter().map(|it| new[it.index()]).collect();
        if let (Op::Rare { .. }, &[guard, mean, key]) = (kernel.inst(operation).op, &arguments[..]) {
            // A mean of zero draws zero, as a guard that fails does.
            let zero = builder.constant(0.0);
            arguments = vec![builder.select(guard, mean, zero), key];
        }
        for (position, argument) in arguments.into_iter().enumerate() {
            store_temporary(&mut builder, self.operations.len() + position, element, argument);
        }
        let most_elements = if kernel.is_uniform(operation) { 1 } else { kernel.usage.most_elements };
        let name = format!("{} (arguments {number})", kernel.name);
        self.with_the_same_accesses(builder.finish(&name, Usage { most_elements, ..kernel.usage }))
    }

    /// The kernel without the operations.
    pub fn rest(&self) -> Kernel {
        self.with_the_same_accesses(Builder::rebuild(self.kernel, |builder, value, _| self.load_result(builder, value)))
    }

    /// The load that stands for a value, if that is one of the operations.
    fn load_result(&self, builder: &mut Builder, value: Value) -> Option<Value> {
        let temporary = self.operations.binary_search(&value).ok()?;
        let index = if self.kernel.is_uniform(value) { builder.constant(0) } else { builder.push(Op::Element) };
        Some(load_temporary(builder, temporary, index, self.kernel.inst(value).ty))
    }

    /// A stage may use only some of the indices of an array, but must accept every array that the kernel does.
    fn with_the_same_accesses(&self, mut stage: Kernel) -> Kernel {
        for used in &mut stage.arrays {
            let original = self.kernel.slot(used.decl.id).map(|slot| self.kernel.arrays[slot].access);
            if original == Some(Access::Indexed) {
                used.access = Access::Indexed;
            }
        }
        stage
    }
}

/// The values that the operands of `root` are computed from, in order. The search stops at the `outlined` ones.
fn backward_slice(kernel: &Kernel, root: Value, outlined: &[Value]) -> Vec<Value> {
    let mut is_needed = vec![false; root.index() + 1];
    for value in (0..=root.index()).rev().map(Value::new) {
        if value == root || is_needed[value.index()] && outlined.binary_search(&value).is_err() {
            kernel.operands(value).iter().for_each(|operand| is_needed[operand.index()] = true);
        }
    }
    (0..root.index()).filter(|&index| is_needed[index]).map(Value::new).collect()
}

/// For each value, whether it is a load that may give what this element or another has stored in the same call.
fn loads_that_see_a_store(kernel: &Kernel) -> Vec<bool> {
    let mut is_stored: Vec<bool> = kernel.arrays.iter().map(|it| it.written && it.access != Access::Element).collect();
    let mut sees_a_store = vec![false; kernel.insts.len()];
    for (value, inst) in kernel.values() {
        let (Op::Load(array, _) | Op::Store { array, .. }) = inst.op else { continue };
        let slot = kernel.slot(array).expect("the kernel was verified");
        is_stored[slot] |= matches!(inst.op, Op::Store { .. });
        sees_a_store[value.index()] = is_stored[slot];
    }
    sees_a_store
}
