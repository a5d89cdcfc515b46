//! Which columns an action touches, and whether it can be done for a window of elements at a time.

use std::collections::BTreeMap;

use saltate_ir::{Access, ArrayId, Kernel, Op};
use saltate_plan::{Action, Extent, Over, PartId, PartKind, Plan, Side, Start};

use crate::step::serial::PartState;
use crate::threads::pool::ColumnBorrow;

/// The shortest rows of synapses that repay finding a window of targets in each of them, in every step.
const LONG_ROW: usize = 64;

/// How a column is used.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Touch {
    pub written: bool,
    /// Whether the work for one window of elements may reach it outside that window.
    pub strays: bool,
}

/// The columns that some actions use.
#[derive(Clone, Debug, Default)]
pub(crate) struct Footprint(pub BTreeMap<ArrayId, Touch>);

impl Footprint {
    /// That of an action that is divided by the elements of its own part.
    pub fn by_element(plan: &Plan, action: Action) -> Self {
        let is_own = |id: ArrayId, part| {
            let column = &plan.columns[id.index()];
            column.part == part && column.extent == Extent::Each
        };
        let part = owner(plan, action);
        let touch = |id, written, direct: bool| (id, Touch { written, strays: !(direct && is_own(id, part)) });
        Self(match (action, action.kernel()) {
            (_, Some(kernel)) => (plan.kernels[kernel].arrays.iter())
                .map(|used| touch(used.decl.id, used.written, used.access == Access::Element))
                .collect(),
            (Action::Clear(id), _) => [touch(id, true, true)].into(),
            (Action::Record(_), _) => {
                plan.parts[part].recording.iter().flat_map(|it| &it.traces).map(|it| touch(it.1, false, true)).collect()
            }
            _ => BTreeMap::new(),
        })
    }

    /// That of a kernel of synapses that is divided by their targets.
    fn by_target(plan: &Plan, kernel: &Kernel, synapses: PartId, target: PartId) -> Self {
        let is_target = |index| match kernel.inst(index).op {
            Op::Load(id, at) => {
                let column = &plan.columns[id.index()];
                column.part == synapses
                    && matches!(column.start, Start::TargetIndex)
                    && kernel.inst(at).op == Op::Element
            }
            _ => false,
        };
        let mut footprint = Self::default();
        for inst in &kernel.insts {
            if let Op::Load(id, index) | Op::Store { array: id, index, .. } = inst.op {
                let column = &plan.columns[id.index()];
                let local = column.part == target && column.extent == Extent::Each && is_target(index);
                footprint.touch(id, Touch { written: matches!(inst.op, Op::Store { .. }), strays: !local });
            }
        }
        footprint
    }

    /// That of an action that threads can share, with the way in which they do.
    pub fn divided(plan: &Plan, parts: &[PartState], action: Action) -> Option<(Self, Division)> {
        let kernel = action.kernel().map(|kernel| &plan.kernels[kernel]);
        if kernel.is_some_and(Kernel::has_state) {
            return None;
        }
        let by_element = || Some((Self::by_element(plan, action), Division::Elements)).filter(|it| it.0.is_divisible());
        let by_target = |part: PartId, shortest_row: usize| {
            let connectivity = parts[part].connectivity.as_ref()?;
            let PartKind::Synapses(synapses) = &plan.parts[part].kind else { return None };
            let footprint = Self::by_target(plan, kernel?, part, synapses.target);
            let fits =
                connectivity.ascending && connectivity.targets.len() >= shortest_row * connectivity.by_source.len();
            (fits && footprint.is_divisible()).then_some((footprint, Division::Targets(synapses.target)))
        };
        match action {
            Action::Create(_) | Action::Record(_) | Action::Run { over: Over::Once | Over::Recorded, .. } => None,
            Action::Run { kernel, part, over: Over::All } => by_element()
                .or_else(|| by_target(part, if parts[part].layers_for(kernel).is_some() { 0 } else { LONG_ROW })),
            Action::Deliver { part, side: Side::Pre, .. } => by_target(part, 0),
            Action::Deliver { .. } => None,
            Action::Run { .. } | Action::Clear(_) | Action::Fire { .. } | Action::FireGiven(_) => by_element(),
        }
    }

    fn touch(&mut self, column: ArrayId, touch: Touch) {
        let known = self.0.entry(column).or_default();
        *known = known.and(touch);
    }

    pub fn add(&mut self, other: &Self) {
        other.0.iter().for_each(|(&column, &touch)| self.touch(column, touch));
    }

    /// Whether no window can see what another writes.
    pub fn is_divisible(&self) -> bool {
        self.0.values().all(|touch| touch.is_divisible())
    }

    /// Whether it would still be divisible with another that is.
    pub fn suits(&self, other: &Self) -> bool {
        other.0.iter().all(|(column, touch)| self.0.get(column).is_none_or(|own| own.and(*touch).is_divisible()))
    }

    /// `size` gives the length of a column that is written.
    pub fn borrows(&self, size: impl Fn(ArrayId) -> usize) -> Vec<ColumnBorrow> {
        self.0
            .iter()
            .map(|(&column, touch)| ColumnBorrow { column, divided: touch.written.then(|| size(column)) })
            .collect()
    }
}

impl Touch {
    fn and(self, other: Self) -> Self {
        Self { written: self.written || other.written, strays: self.strays || other.strays }
    }

    fn is_divisible(self) -> bool {
        !(self.written && self.strays)
    }
}

/// What a share of an action is.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Division {
    /// A window of the elements of its part.
    Elements,
    /// The synapses that end in a window of this group. They keep their order.
    Targets(PartId),
}

/// The part whose action it is.
pub(crate) fn owner(plan: &Plan, action: Action) -> PartId {
    match action {
        Action::Create(part) | Action::Record(part) | Action::FireGiven(part) => part,
        Action::Run { part, .. } | Action::Fire { part, .. } | Action::Deliver { part, .. } => part,
        Action::Clear(column) => plan.columns[column.index()].part,
    }
}

/// About how many additions a kernel is worth for each element.
pub(crate) fn cost(kernel: &Kernel) -> usize {
    kernel.insts[kernel.body_start..].iter().map(|inst| inst.op.cost().max(1) as usize).sum()
}
