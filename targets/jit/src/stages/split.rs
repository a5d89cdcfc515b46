//! Splitting a kernel into the part that vectors can do, and the part that must go element by element.
//!
//! A plastic synapse spends its time on exponentials of its own variables, and only then adds to its target, which
//! other synapses share. So an early stage does the arithmetic for a block of elements at once, and leaves what the
//! late stage needs in temporaries. Each array that is written belongs to one stage alone, so no result changes.

use rustc_hash::FxHashSet;
use saltate_ir::{Access, ArrayId, Builder, Kernel, Op, Usage, Value};

use super::{load_temporary, store_temporary, uses_temporaries};

/// Less work than this for each element, by [`Op::cost`], does not pay for a second pass.
const MIN_COST: u64 = 24;
/// The most values that pass from one stage to the other.
pub const MAX_PASSED: usize = 7;
/// The analysis is a fixed-point iteration. It gives up after so many rounds, so that its time stays linear.
const MAX_ROUNDS: usize = 8;

/// Whether the values that `counts` picks cost enough to repay gathering their operands into vectors.
pub fn is_worth_gathering(kernel: &Kernel, counts: impl Fn(Value) -> bool) -> bool {
    let costs = kernel.values().skip(kernel.body_start).filter(|&(value, _)| counts(value));
    costs.map(|(_, inst)| u64::from(inst.op.cost())).sum::<u64>() >= MIN_COST
}

pub struct Split<'a> {
    kernel: &'a Kernel,
    is_late: Vec<bool>,
    /// The early values that the late stage reads.
    pub passed: Vec<Value>,
}

impl<'a> Split<'a> {
    /// The split of a kernel, if it has one that pays.
    pub fn new(kernel: &'a Kernel) -> Option<Self> {
        if uses_temporaries(kernel) || !kernel.calls.is_empty() || kernel.selection.is_some() {
            return None;
        }
        let is_late = late_values(kernel)?;
        let is_early = |value: Value| !is_late[value.index()] && !kernel.is_uniform(value);
        let late = kernel.values().filter(|(value, _)| is_late[value.index()]);
        let mut passed: Vec<Value> =
            late.flat_map(|(value, _)| kernel.operands(value)).filter(|&it| is_early(it)).collect();
        passed.sort_unstable();
        passed.dedup();
        (is_worth_gathering(kernel, is_early) && passed.len() <= MAX_PASSED).then_some(Self { kernel, is_late, passed })
    }

    fn finish(&self, builder: Builder, stage: &str) -> Kernel {
        builder.finish(
            &format!("{} ({stage})", self.kernel.name),
            Usage { ranges: true, lists: false, ..self.kernel.usage },
        )
    }

    /// The early stage, which is independent.
    pub fn early(&self) -> Kernel {
        let (kernel, mut builder) = (self.kernel, Builder::new());
        let element = builder.push(Op::Element);
        let mut new = vec![element; kernel.insts.len()];
        for (value, _) in kernel.values().filter(|(value, _)| !self.is_late[value.index()]) {
            new[value.index()] = builder.copy(kernel, value, |operand| new[operand.index()]);
        }
        for (temporary, &value) in self.passed.iter().enumerate() {
            store_temporary(&mut builder, temporary, element, new[value.index()]);
        }
        self.finish(builder, "early stage")
    }

    /// The late stage, which takes the positions in a block.
    pub fn late(&self) -> Kernel {
        let (kernel, mut builder) = (self.kernel, Builder::new());
        let position = builder.push(Op::Element);
        let mut new = vec![position; kernel.insts.len()];
        for (temporary, &value) in self.passed.iter().enumerate() {
            new[value.index()] = load_temporary(&mut builder, temporary, position, kernel.inst(value).ty);
        }
        for (value, _) in kernel.values().filter(|&(value, _)| self.is_late[value.index()] || kernel.is_uniform(value))
        {
            new[value.index()] = builder.copy(kernel, value, |operand| new[operand.index()]);
        }
        self.finish(builder, "late stage")
    }
}

/// Which values belong to the late stage: the loads and stores of arrays that carry a dependence between elements, and
/// whatever is computed from them. An array to which a late value is stored becomes late as a whole.
fn late_values(kernel: &Kernel) -> Option<Vec<bool>> {
    let shared = kernel.arrays.iter().filter(|used| used.written && used.access != Access::Element);
    let mut late_arrays: FxHashSet<ArrayId> = shared.map(|used| used.decl.id).collect();
    let mut is_late = vec![false; kernel.insts.len()];
    for _ in 0..MAX_ROUNDS {
        let known = late_arrays.len();
        for (value, inst) in kernel.values() {
            is_late[value.index()] = kernel.operands(value).iter().any(|operand| is_late[operand.index()])
                || matches!(inst.op, Op::Load(array, _) | Op::Store { array, .. } if late_arrays.contains(&array));
            if let (Op::Store { array, .. }, true) = (inst.op, is_late[value.index()]) {
                late_arrays.insert(array);
            }
        }
        if late_arrays.len() == known {
            return Some(is_late);
        }
    }
    None
}
