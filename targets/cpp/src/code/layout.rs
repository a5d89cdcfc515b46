//! The order in which a kernel's values are written down, and the loops that they are split into.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_ir::{Access, ArrayId, Binary, Kernel, Note, Op, Rare, Value};

use super::math;

/// With more values than this passing between its loops, a kernel is left in one.
const MAX_CARRIED: usize = 96;

/// One thing to write down.
#[derive(Clone, Copy)]
pub enum Item {
    /// The notes on a value, which precede the code that is there for its sake.
    Notes(Value),
    Value(Value),
}

/// Loop fission: how the body may be divided among loops over a block of elements.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Fission {
    /// It is one loop.
    None,
    /// The elements are independent. What would keep a loop from vectorising gets a loop of its own.
    AroundCalls,
    /// The elements are distinct, but must act in order. Functions that need not wait get a vector loop beforehand.
    FunctionsFirst,
}

/// What a loop over a block of elements does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StageKind {
    Vector,
    /// One element after another.
    Scalar,
    /// One function that vectorises unless an argument is huge.
    Guarded,
    /// One Poisson draw, for which the support has vector loops of its own.
    Poisson,
}

pub struct Stage {
    pub kind: StageKind,
    pub items: Range<usize>,
}

pub struct Layout<'a> {
    pub prologue: Vec<Item>,
    pub body: Vec<Item>,
    /// The parts of `body`. There is at least one, and the last is a plain vector or scalar loop.
    pub stages: Vec<Stage>,
    pub notes: FxHashMap<Value, Vec<&'a Note>>,
    /// How often each value is used.
    pub uses: Vec<u32>,
    /// Whether each value must be computed where it stands. No store comes between any other and its first user.
    pub is_pinned: Vec<bool>,
    /// Whether each value is live out of its stage or of the prologue, so that it needs a variable.
    pub is_live_out: Vec<bool>,
}

impl<'a> Layout<'a> {
    pub fn new(kernel: &'a Kernel, fission: Fission) -> Self {
        let mut notes: FxHashMap<Value, Vec<&Note>> = FxHashMap::default();
        // What has been simplified to a constant or a load has no code of its own to remark on.
        let has_code = |note: &&Note| !matches!(kernel.inst(note.value).op, Op::Constant(_) | Op::Load(..));
        kernel.notes.iter().filter(has_code).for_each(|note| notes.entry(note.value).or_default().push(note));
        let mut uses = vec![0; kernel.insts.len()];
        let all_operands = kernel.values().flat_map(|(value, _)| operands(kernel, value));
        all_operands.chain(kernel.selection).for_each(|operand| uses[operand.index()] += 1);

        let prologue = kernel.values().take(kernel.body_start).flat_map(|(value, _)| {
            notes.contains_key(&value).then_some(Item::Notes(value)).into_iter().chain([Item::Value(value)])
        });
        let early = if fission == Fission::FunctionsFirst { early_values(kernel) } else { vec![false; uses.len()] };
        let (body, is_pinned) = order(kernel, &notes, &uses, &early);
        let is_early = |item: &Item| matches!(item, Item::Notes(value) | Item::Value(value) if early[value.index()]);
        let stage = |kind, items| Stage { kind, items };
        let stages = match (fission, body.iter().take_while(|item| is_early(item)).count()) {
            (Fission::AroundCalls, _) => around_calls(kernel, &body),
            (_, 0) => vec![stage(StageKind::Scalar, 0..body.len())],
            (_, count) => vec![stage(StageKind::Vector, 0..count), stage(StageKind::Scalar, count..body.len())],
        };
        let is_live_out = live_out_values(kernel, &body, &stages);
        if is_live_out[kernel.body_start..].iter().filter(|&&it| it).count() > MAX_CARRIED {
            return Self::new(kernel, Fission::None);
        }
        Self { prologue: prologue.collect(), body, stages, notes, uses, is_pinned, is_live_out }
    }
}

fn around_calls(kernel: &Kernel, body: &[Item]) -> Vec<Stage> {
    let (mut stages, mut start) = (Vec::new(), 0);
    for (at, item) in body.iter().enumerate() {
        let Item::Value(value) = *item else { continue };
        let kind = stage_kind(kernel.inst(value).op);
        if kind != StageKind::Vector {
            stages.extend([Stage { kind: StageKind::Vector, items: start..at }, Stage { kind, items: at..at + 1 }]);
            start = at + 1;
        }
    }
    stages.push(Stage { kind: StageKind::Vector, items: start..body.len() });
    stages
}

fn live_out_values(kernel: &Kernel, body: &[Item], stages: &[Stage]) -> Vec<bool> {
    let mut stage_of = vec![None; kernel.insts.len()];
    for (number, stage) in stages.iter().enumerate() {
        for item in &body[stage.items.clone()] {
            if let Item::Value(value) = item {
                stage_of[value.index()] = Some(number);
            }
        }
    }
    let mut is_live_out = vec![false; kernel.insts.len()];
    let uses = kernel.values().flat_map(|(user, _)| {
        let stage = stage_of[user.index()];
        operands(kernel, user).map(move |operand| (operand, stage))
    });
    for (value, stage) in uses.chain(kernel.selection.map(|selection| (selection, Some(stages.len() - 1)))) {
        is_live_out[value.index()] |= stage_of[value.index()] != stage;
    }
    is_live_out
}

/// The elementary functions whose operands no store of any element can have changed, with all that they need.
fn early_values(kernel: &Kernel) -> Vec<bool> {
    let (mut is_ready, mut stored) = (Vec::new(), FxHashSet::default());
    for (value, inst) in kernel.values() {
        let own = match inst.op {
            _ if kernel.is_uniform(value) => true,
            Op::Load(array, _) => kernel
                .slot(array)
                .map(|slot| &kernel.arrays[slot])
                .is_some_and(|used| !used.written || used.access == Access::Element && !stored.contains(&array)),
            Op::Store { array, .. } => {
                stored.insert(array);
                false
            }
            op => stage_kind(op) == StageKind::Vector,
        };
        is_ready.push(own && operands(kernel, value).all(|operand| is_ready[operand.index()]));
    }
    let mut early = vec![false; kernel.insts.len()];
    for (value, inst) in kernel.values().skip(kernel.body_start).rev() {
        early[value.index()] |= is_ready[value.index()] && math::Function::of(inst.op).is_some();
        if early[value.index()] {
            operands(kernel, value).for_each(|operand| early[operand.index()] = true);
        }
    }
    early
}

/// The values that the code of an instruction refers to.
pub fn operands(kernel: &Kernel, value: Value) -> impl Iterator<Item = Value> + use<> {
    let ignores_last = matches!(kernel.inst(value).op, Op::Rare { function: Rare::Sin | Rare::Cos | Rare::Tan, .. });
    let all = kernel.operands(value);
    let count = all.len() - usize::from(ignores_last);
    all.into_iter().take(count)
}

fn stage_kind(op: Op) -> StageKind {
    match op {
        Op::Rare { function: Rare::Poisson, .. } => StageKind::Poisson,
        Op::Call(_) | Op::Rare { .. } => StageKind::Scalar,
        // No vector unit divides 64-bit integers.
        Op::Binary(Binary::FloorDivide | Binary::Modulo, ..) => StageKind::Scalar,
        _ if math::Function::of(op).is_some_and(math::Function::is_guarded) => StageKind::Guarded,
        _ => StageKind::Vector,
    }
}

/// Orders the body for a reader, and says which values are pinned.
///
/// Effects and noted values are pinned: they keep their order. Any other value sinks to just before the first pinned
/// one that needs it. A load is pinned too if it would otherwise sink past a store to its array.
/// The `early` values come ahead of all others.
fn order(
    kernel: &Kernel,
    notes: &FxHashMap<Value, Vec<&Note>>,
    uses: &[u32],
    early: &[bool],
) -> (Vec<Item>, Vec<bool>) {
    let mut placed: Vec<bool> = kernel.values().map(|(value, _)| kernel.is_uniform(value)).collect();
    let mut is_pinned: Vec<bool> = kernel.values().map(|(value, _)| notes.contains_key(&value)).collect();
    let mut loads: FxHashMap<ArrayId, Vec<Value>> = FxHashMap::default();
    let mut items = Vec::new();
    let body =
        |is_early| kernel.values().skip(kernel.body_start).filter(move |(value, _)| early[value.index()] == is_early);
    for (root, inst) in body(true).chain(body(false)) {
        if let Op::Load(array, _) = inst.op {
            loads.entry(array).or_default().push(root);
        }
        items.extend(is_pinned[root.index()].then_some(Item::Notes(root)));
        is_pinned[root.index()] |=
            matches!(inst.op, Op::Call(_)) || uses[root.index()] == 0 || kernel.selection == Some(root);
        if !(is_pinned[root.index()] || early[root.index()]) {
            continue;
        }
        let mut needed = Vec::new();
        let mut place = |value: Value| {
            let (was_placed, mut pending) = (placed[value.index()], vec![value]);
            while let Some(value) = pending.pop() {
                if !std::mem::replace(&mut placed[value.index()], true) {
                    needed.push(value);
                    pending.extend(operands(kernel, value));
                }
            }
            !was_placed
        };
        place(root);
        if let Op::Store { array, .. } = inst.op {
            for load in loads.remove(&array).into_iter().flatten() {
                is_pinned[load.index()] |= place(load);
            }
        }
        needed.sort_unstable();
        items.extend(needed.into_iter().map(Item::Value));
    }
    (items, is_pinned)
}
