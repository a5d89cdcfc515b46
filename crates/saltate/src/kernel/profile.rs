//! What calls need to know of a kernel, worked out once when it is compiled.

use saltate_ir::{ArrayId, CalleeCode, Op, Storage};
use saltate_model::kernel::Lowered;

/// A load or a store of an array that is not in the cache is worth about so many additions.
const ACCESS_COST: usize = 6;

/// What a kernel does with one of its arrays.
#[derive(Clone, Copy)]
pub(super) struct Use {
    pub storage: Storage,
    pub is_shared: bool,
    pub is_read: bool,
    pub is_written: bool,
}

impl Use {
    pub fn of(lowered: &Lowered, position: usize) -> Self {
        let (kernel, argument) = (&lowered.kernel, &lowered.arguments[position]);
        let used = kernel.slot(ArrayId::new(position)).map(|slot| &kernel.arrays[slot]);
        Self {
            storage: argument.storage,
            is_shared: argument.shared,
            is_read: used.is_some_and(|used| used.read),
            is_written: used.is_some_and(|used| used.written),
        }
    }

    #[inline]
    pub fn is_used(self) -> bool {
        self.is_read || self.is_written
    }
}

/// What decides how a kernel's elements may be divided and ordered.
pub(super) struct Profile {
    /// About how many additions one element is worth.
    pub cost: usize,
    /// Whether some variable is reached through indices, or lies in another's array.
    pub has_indirection: bool,
    /// Whether it calls Rust code of the user's.
    pub calls_host: bool,
    /// Whether its elements may run on several threads.
    pub is_parallel: bool,
    /// Whether its elements may be numbered in any order.
    pub is_order_free: bool,
    /// Whether it does nothing but compute its expression.
    pub has_result_only: bool,
    /// The array that it does nothing but copy, as the expression `x` does.
    pub copied: Option<usize>,
}

impl Profile {
    pub fn of(lowered: &Lowered, owners: &[usize]) -> Self {
        let kernel = &lowered.kernel;
        let body = &kernel.insts[kernel.body_start..];
        let is_element = |value| kernel.inst(value).op == Op::Element;
        let reads_index = kernel.values().any(|(value, inst)| match inst.op {
            Op::Load(..) => false,
            Op::Store { value, .. } => is_element(value),
            _ => kernel.operands(value).into_iter().any(is_element),
        });
        let tells_index = kernel.calls.iter().any(|call| call.callee.takes_element);
        let written = kernel.arrays.iter().filter(|used| used.written).count();
        let has_result_only = written == 1 && kernel.selection.is_none() && !kernel.has_state();
        let copied = match (body.iter().map(|inst| inst.op).collect::<Vec<_>>().as_slice(), kernel.arrays.as_slice()) {
            ([Op::Element, Op::Load(array, _), Op::Store { value, .. }], [from, to])
                if has_result_only && !is_element(*value) && from.decl.storage == to.decl.storage =>
            {
                Some(array.index())
            }
            _ => None,
        };
        Self {
            cost: body.iter().map(|inst| inst.op.cost() as usize).sum::<usize>() + ACCESS_COST * kernel.arrays.len(),
            has_indirection: lowered.arguments.iter().any(|argument| argument.through.is_some())
                || owners.iter().enumerate().any(|(position, &owner)| owner != position),
            calls_host: kernel.calls.iter().any(|call| !matches!(call.callee.code, CalleeCode::Cpp(_))),
            // A user's code may hold a lock, as Python's does, or have state that it does not declare.
            is_parallel: kernel.is_independent() && kernel.calls.is_empty(),
            is_order_free: kernel.is_independent() && kernel.selection.is_none() && !reads_index && !tells_index,
            has_result_only,
            copied,
        }
    }
}
