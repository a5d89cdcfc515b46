//! The order in which a kernel's values are written down, and the loops that they are split into.

use std::ops::Range;

use rustc_hash::FxHashMap;
use saltate_ir::{ArrayId, Kernel, Note, Op, Rare, Value};

use super::math;

/// With more values than this passing between its loops, a kernel is left in one.
const MOST_CARRIED: usize = 96;

/// One thing to write down.
#[derive(Clone, Copy)]
pub enum Item {
    /// The notes on a value, which precede the code that is there for its sake.
    Notes(Value),
    Value(Value),
}

/// What a loop over a block of elements does.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum StageKind {
    /// Whatever is left between the others.
    Plain,
    /// One call that no compiler can vectorise.
    Call,
    /// One function that vectorises unless an argument is huge.
    Guarded,
}

pub struct Stage {
    pub kind: StageKind,
    pub items: Range<usize>,
}

pub struct Layout<'a> {
    pub prologue: Vec<Item>,
    pub body: Vec<Item>,
    /// The parts of `body`. There is at least one, and the last is plain.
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
    /// With `split`, what would keep a loop from vectorising gets a loop of its own.
    pub fn new(kernel: &'a Kernel, split: bool) -> Self {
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
        let (body, anchors) = order(kernel, &notes, &uses);
        let mut layout = Self { prologue: prologue.collect(), body, stages: vec![], notes, uses, anchors, leaves: vec![] };
        layout.divide(kernel, split);
        if layout.leaves[kernel.body_start..].iter().filter(|&&leaves| leaves).count() > MOST_CARRIED {
            layout.divide(kernel, false);
        }
        layout
    }

    fn divide(&mut self, kernel: &Kernel, split: bool) {
        const PROLOGUE: usize = usize::MAX;
        let mut stage_of = vec![PROLOGUE; kernel.insts.len()];
        let (mut stages, mut start) = (Vec::new(), 0);
        for (at, item) in self.body.iter().enumerate() {
            let Item::Value(value) = *item else { continue };
            let kind = if split { stage_kind(kernel.inst(value).op) } else { StageKind::Plain };
            if kind != StageKind::Plain {
                stages.push(Stage { kind: StageKind::Plain, items: start..at });
            }
            stage_of[value.index()] = stages.len();
            if kind != StageKind::Plain {
                start = at + 1;
                stages.push(Stage { kind, items: at..start });
            }
        }
        self.leaves = vec![false; kernel.insts.len()];
        let uses = kernel.values().flat_map(|(user, _)| {
            let stage = stage_of[user.index()];
            operands(kernel, user).map(move |operand| (operand, stage))
        });
        for (value, stage) in uses.chain(kernel.selection.map(|selection| (selection, stages.len()))) {
            self.leaves[value.index()] |= stage_of[value.index()] != stage;
        }
        stages.push(Stage { kind: StageKind::Plain, items: start..self.body.len() });
        self.stages = stages;
    }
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
        Op::Call(_) | Op::Rare { .. } => StageKind::Call,
        _ if math::Function::of(op).is_some_and(math::Function::is_guarded) => StageKind::Guarded,
        _ => StageKind::Plain,
    }
}

/// Effects and noted values keep their order, and are the anchors. Any other value comes just before the first anchor
/// that needs it; a load is also an anchor if it would otherwise come after a store that follows it.
fn order(kernel: &Kernel, notes: &FxHashMap<Value, Vec<&Note>>, uses: &[u32]) -> (Vec<Item>, Vec<bool>) {
    let mut placed: Vec<bool> = kernel.values().map(|(value, _)| kernel.is_uniform(value)).collect();
    let mut anchors: Vec<bool> = kernel.values().map(|(value, _)| notes.contains_key(&value)).collect();
    let mut loads: FxHashMap<ArrayId, Vec<Value>> = FxHashMap::default();
    let mut items = Vec::new();
    for (anchor, inst) in kernel.values().skip(kernel.body_start) {
        if let Op::Load(array, _) = inst.op {
            loads.entry(array).or_default().push(anchor);
        }
        items.extend(anchors[anchor.index()].then_some(Item::Notes(anchor)));
        anchors[anchor.index()] |=
            matches!(inst.op, Op::Call(_)) || uses[anchor.index()] == 0 || kernel.selection == Some(anchor);
        if !anchors[anchor.index()] {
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
