//! The order in which a kernel's values are written down, and the loops that they are split into.

use std::ops::Range;

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_ir::{Access, ArrayId, Kernel, Note, Op, Rare, Value};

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

/// How the body may be divided among loops over a block of elements.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Division {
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
    pub anchors: Vec<bool>,
    /// Whether each value is used in another stage than its own, or outside the prologue.
    pub leaves: Vec<bool>,
}

impl<'a> Layout<'a> {
    pub fn new(kernel: &'a Kernel, division: Division) -> Self {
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
        let early = if division == Division::FunctionsFirst { early_values(kernel) } else { vec![false; uses.len()] };
        let (body, anchors) = order(kernel, &notes, &uses, &early);
        let is_early = |item: &Item| matches!(item, Item::Notes(value) | Item::Value(value) if early[value.index()]);
        let stage = |kind, items| Stage { kind, items };
        let stages = match (division, body.iter().take_while(|item| is_early(item)).count()) {
            (Division::AroundCalls, _) => around_calls(kernel, &body),
            (_, 0) => vec![stage(StageKind::Scalar, 0..body.len())],
            (_, count) => vec![stage(StageKind::Vector, 0..count), stage(StageKind::Scalar, count..body.len())],
        };
        let leaves = leaving_values(kernel, &body, &stages);
        if leaves[kernel.body_start..].iter().filter(|&&leaves| leaves).count() > MAX_CARRIED {
            return Self::new(kernel, Division::None);
        }
        Self { prologue: prologue.collect(), body, stages, notes, uses, anchors, leaves }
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

fn leaving_values(kernel: &Kernel, body: &[Item], stages: &[Stage]) -> Vec<bool> {
    let mut stage_of = vec![None; kernel.insts.len()];
    for (number, stage) in stages.iter().enumerate() {
        for item in &body[stage.items.clone()] {
            if let Item::Value(value) = item {
                stage_of[value.index()] = Some(number);
            }
        }
    }
    let mut leaves = vec![false; kernel.insts.len()];
    let uses = kernel.values().flat_map(|(user, _)| {
        let stage = stage_of[user.index()];
        operands(kernel, user).map(move |operand| (operand, stage))
    });
    for (value, stage) in uses.chain(kernel.selection.map(|selection| (selection, Some(stages.len() - 1)))) {
        leaves[value.index()] |= stage_of[value.index()] != stage;
    }
    leaves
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
        _ if math::Function::of(op).is_some_and(math::Function::is_guarded) => StageKind::Guarded,
        _ => StageKind::Vector,
    }
}

/// Effects and noted values keep their order, and are the anchors. Any other value comes just before the first anchor
/// that needs it; a load is also an anchor if it would otherwise come after a store that follows it.
/// The `early` values come ahead of all others.
fn order(
    kernel: &Kernel,
    notes: &FxHashMap<Value, Vec<&Note>>,
    uses: &[u32],
    early: &[bool],
) -> (Vec<Item>, Vec<bool>) {
    let mut placed: Vec<bool> = kernel.values().map(|(value, _)| kernel.is_uniform(value)).collect();
    let mut anchors: Vec<bool> = kernel.values().map(|(value, _)| notes.contains_key(&value)).collect();
    let mut loads: FxHashMap<ArrayId, Vec<Value>> = FxHashMap::default();
    let mut items = Vec::new();
    let body =
        |is_early| kernel.values().skip(kernel.body_start).filter(move |(value, _)| early[value.index()] == is_early);
    for (anchor, inst) in body(true).chain(body(false)) {
        if let Op::Load(array, _) = inst.op {
            loads.entry(array).or_default().push(anchor);
        }
        items.extend(anchors[anchor.index()].then_some(Item::Notes(anchor)));
        anchors[anchor.index()] |=
            matches!(inst.op, Op::Call(_)) || uses[anchor.index()] == 0 || kernel.selection == Some(anchor);
        if !(anchors[anchor.index()] || early[anchor.index()]) {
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
        place(anchor);
        if let Op::Store { array, .. } = inst.op {
            for load in loads.remove(&array).into_iter().flatten() {
                anchors[load.index()] |= place(load);
            }
        }
        needed.sort_unstable();
        items.extend(needed.into_iter().map(Item::Value));
    }
    (items, anchors)
}
