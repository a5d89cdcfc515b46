//! Which instructions may be done for a whole block at once, and which must respect the order of the elements.
//!
//! The elements of a block are distinct, so an array that is reached at the element alone sets no order. Nor does one
//! with a single store or a single [`Update`], whose own loop runs in order. Any other written array is contended: its
//! loads and stores, and all that follows from them, are ordered.

use saltate_ir::{Access, ArrayId, Binary, CalleeCode, Kernel, Op, Value};

use crate::memory::ACCUMULATING;

/// A scatter-accumulate: `array[index] = array[index] op term`, where nothing else sees the old value or the new.
#[derive(Clone, Copy)]
pub struct Update {
    pub array: ArrayId,
    pub index: Value,
    pub op: Binary,
    pub term: Value,
    /// A boolean, and the value for which the update is made.
    pub guard: Option<(Value, bool)>,
}

/// One thing to do for each element.
#[derive(Clone, Copy)]
pub enum Task {
    Inst(Value),
    Update(Update),
    SelectElements(Value),
}

pub struct Schedule {
    /// Done first, for the whole block.
    pub unordered: Vec<Task>,
    /// Done next, for one run of elements after another.
    pub ordered: Vec<Task>,
    /// The loads and stores of contended arrays, whose indices say where runs end. `None` if each element is a run.
    pub contended: Option<Vec<Value>>,
}

/// How a kernel's body uses one array.
#[derive(Clone, Copy, Default)]
struct ArrayCounts {
    loads: usize,
    stores: usize,
    is_updated: bool,
    has_ordered_store: bool,
}

impl Schedule {
    pub fn new(kernel: &Kernel) -> Self {
        let body = || kernel.values().skip(kernel.body_start);
        let mut counts = vec![ArrayCounts::default(); kernel.arrays.len()];
        for (slot, stores) in body().filter_map(|(_, inst)| access(kernel, inst.op)) {
            *(if stores { &mut counts[slot].stores } else { &mut counts[slot].loads }) += 1;
        }

        let uses = kernel.use_counts();
        let mut tasks: Vec<Option<Task>> = kernel.values().map(|(value, _)| Some(Task::Inst(value))).collect();
        for (value, inst) in body() {
            if let Some((slot, true)) = access(kernel, inst.op)
                && matches!(counts[slot], ArrayCounts { loads: 1, stores: 1, .. })
                && kernel.arrays[slot].access != Access::Element
                && kernel.arrays[slot].decl.storage.bytes() == size_of::<u64>()
                && let Some((update, parts)) = as_update(kernel, inst.op, &uses)
            {
                parts.iter().for_each(|part| tasks[part.index()] = None);
                tasks[value.index()] = Some(Task::Update(update));
                counts[slot].is_updated = true;
            }
        }

        let keeps_state = |op: Op| {
            let Op::Call(site) = op else { return false };
            let callee = &kernel.calls[site.index()].callee;
            callee.stateful && matches!(callee.code, CalleeCode::Scalar(_))
        };
        let calls_interleave = body().filter(|(_, inst)| keeps_state(inst.op)).count() > 1;
        let mut schedule =
            Self { unordered: Vec::new(), ordered: Vec::new(), contended: (!calls_interleave).then(Vec::new) };
        let mut is_ordered = vec![false; kernel.insts.len()];
        for (value, inst) in body() {
            let operands = kernel.operands(value);
            let mut ordered =
                operands.iter().any(|it| is_ordered[it.index()]) || calls_interleave && keeps_state(inst.op);
            if let Some((slot, stores)) = access(kernel, inst.op) {
                let counts = &mut counts[slot];
                let is_contended = kernel.arrays[slot].access != Access::Element
                    && (counts.stores > 0 && counts.loads + counts.stores > 1 && !counts.is_updated);
                if is_contended {
                    // An index that is itself ordered is not known when the runs are cut.
                    schedule.contended.take_if(|_| is_ordered[operands[0].index()]);
                    schedule.contended.iter_mut().for_each(|contended| contended.push(value));
                }
                ordered |= is_contended || counts.has_ordered_store;
                counts.has_ordered_store |= ordered && stores;
            }
            is_ordered[value.index()] = ordered;
            schedule.stage(ordered).extend(tasks[value.index()]);
        }
        if let Some(condition) = kernel.selection {
            schedule.stage(is_ordered[condition.index()]).push(Task::SelectElements(condition));
        }
        schedule
    }

    fn stage(&mut self, ordered: bool) -> &mut Vec<Task> {
        if ordered { &mut self.ordered } else { &mut self.unordered }
    }
}

/// The slot of the array that an operation reaches, and whether it stores.
pub fn access(kernel: &Kernel, op: Op) -> Option<(usize, bool)> {
    match op {
        Op::Load(array, _) => Some((kernel.slot(array)?, false)),
        Op::Store { array, .. } => Some((kernel.slot(array)?, true)),
        _ => None,
    }
}

/// A store as an update, with the instructions that the update stands for.
fn as_update(kernel: &Kernel, store: Op, uses: &[u32]) -> Option<(Update, [Value; 3])> {
    let Op::Store { array, index, value: stored } = store else { return None };
    let is_old = |value: Value| kernel.inst(value).op == Op::Load(array, index);
    let (new, guard) = match kernel.inst(stored).op {
        Op::Select(condition, new, old) if is_old(old) => (new, Some((condition, true))),
        Op::Select(condition, old, new) if is_old(old) => (new, Some((condition, false))),
        _ => (stored, None),
    };
    let (op, old, term) = match kernel.inst(new).op {
        Op::Binary(op, old, term) if is_old(old) => (op, old, term),
        Op::Binary(op, term, old) if is_old(old) && op.commutes() => (op, old, term),
        _ => return None,
    };
    let parts = [old, new, stored];
    let is_private = parts.map(|part| uses[part.index()]) == [1 + u32::from(guard.is_some()), 1, 1];
    (is_private && ACCUMULATING.contains(&op)).then_some((Update { array, index, op, term, guard }, parts))
}
