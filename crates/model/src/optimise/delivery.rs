//! Letting a pathway deliver in the order of its queue, which needs no sorting, where that changes only roundings.
//!
//! That holds for `v_post += w`, as additions commute. It does not for `v_post = w` or `v_post += w*v_post`.

use saltate_ir::{ArrayId, Binary, Kernel, Op, Value};
use saltate_plan::{Action, DeliveryOrder, Plan, Reach, Resource};

pub(super) fn relax_order(plan: &mut Plan) {
    for task in &plan.step {
        let Action::Deliver { kernel, pathway } = task.action else { continue };
        let effects = plan.effects(task.action);
        let is_contended =
            |array| effects.get(Resource::Column(array)).is_some_and(|it| it.written && it.reach != Reach::Own);
        if !effects.writes(Resource::HostState) && only_accumulates(&plan.kernels[kernel], is_contended) {
            plan.pathways[pathway].order = DeliveryOrder::Queue;
        }
    }
}

/// How a value depends on the arrays that several synapses write.
#[derive(Clone, Copy, PartialEq, Eq)]
enum Dependence {
    None,
    /// It is the entry of one at an index, plus something that depends on none.
    Sum(ArrayId, Value),
    Other,
}

fn only_accumulates(kernel: &Kernel, is_contended: impl Fn(ArrayId) -> bool) -> bool {
    let mut all: Vec<Dependence> = Vec::with_capacity(kernel.insts.len());
    for (value, inst) in kernel.values() {
        let of = |operand: Value| all[operand.index()];
        let is_free = |operand: Value| of(operand) == Dependence::None;
        let dependence = match inst.op {
            Op::Load(array, index) if is_contended(array) && is_free(index) => Dependence::Sum(array, index),
            Op::Store { array, index, value } => {
                let wanted = if is_contended(array) { Dependence::Sum(array, index) } else { Dependence::None };
                if of(value) != wanted {
                    return false;
                }
                Dependence::None
            }
            Op::Binary(Binary::Add | Binary::WrappingAdd, term, sum) if is_free(term) => of(sum),
            Op::Binary(Binary::Add | Binary::WrappingAdd | Binary::Subtract | Binary::WrappingSubtract, sum, term)
                if is_free(term) =>
            {
                of(sum)
            }
            Op::Fma(a, b, sum) if is_free(a) && is_free(b) => of(sum),
            Op::Select(condition, a, b) if is_free(condition) && of(a) == of(b) => of(a),
            _ if kernel.operands(value).into_iter().all(is_free) => Dependence::None,
            _ => Dependence::Other,
        };
        all.push(dependence);
    }
    true
}
