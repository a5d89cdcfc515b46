//! From a plan to the state at step 0.

mod connect;

use std::iter::repeat_n;
use std::sync::Arc;

use saltate_ir::{ArrayId, Scalar};
use saltate_plan::{Action, Column, Connect, Extent, PartId, PartKind, Plan, Role, Side, Start, Synapses};

use crate::memory::allocation::{Allocator, check_together};
use crate::memory::column::{Buffer, table};
use crate::monitor::Recorder;
use crate::runner::Runner;
use crate::setup::connect::Connector;
use crate::step::serial::{PartState, State};
use crate::synapses::connectivity::{Connectivity, Csr};
use crate::synapses::layout;
use crate::synapses::pathway::{Order, Pathway};
use crate::synapses::queue::Bundles;
use crate::{Error, Purpose};

/// Follows [`Plan::setup`].
pub(crate) fn set_up(plan: &Plan, runner: Runner<'_>) -> Result<(Vec<Buffer>, State), Error> {
    let mut setup = Setup::new(plan, runner);
    let groups = (0..plan.parts.len()).filter(|&part| matches!(plan.parts[part].kind, PartKind::Group(_)));
    check_together(Purpose::State, groups.map(|part| (part, setup.bytes(part, |_| true))))?;
    for &action in &plan.setup {
        match action {
            Action::Create(part) => setup.create(part)?,
            _ => setup.state.act(plan, runner, &mut table(&mut setup.columns), action, 0)?,
        }
    }
    for (buffer, column) in setup.columns.iter_mut().zip(&plan.columns) {
        if column.role == Role::Setup {
            *buffer = Buffer::empty(column.storage);
        }
    }
    (0..plan.parts.len()).try_for_each(|part| setup.lay_pathways(part))?;
    Ok((setup.columns, setup.state))
}

/// Checks the delays of a set of synapses, and bundles them.
pub(crate) fn bundle(
    plan: &Plan,
    part: PartId,
    connectivity: &Connectivity,
    columns: &[Buffer],
) -> Result<Bundles, Error> {
    match plan.parts[part].kind {
        PartKind::Synapses(Synapses { delay: Some(delay), .. }) => Bundles::delayed(
            &connectivity.by_source,
            &columns[delay.index()].read(),
            plan.dt,
            Allocator(part, Purpose::Synapses),
        ),
        _ => Ok(Bundles::immediate(connectivity.by_source.clone())),
    }
}

struct Setup<'a> {
    plan: &'a Plan,
    runner: Runner<'a>,
    columns: Vec<Buffer>,
    state: State,
    /// For each part, its columns that take memory.
    owned: Vec<Vec<usize>>,
}

impl<'a> Setup<'a> {
    fn new(plan: &'a Plan, runner: Runner<'a>) -> Self {
        let parts = plan.parts.iter().map(|part| match &part.kind {
            PartKind::Group(group) => PartState { size: group.size, ..PartState::default() },
            PartKind::Synapses(_) => PartState::default(),
        });
        let mut owned = vec![Vec::new(); plan.parts.len()];
        for (id, column) in plan.columns.iter().enumerate().filter(|(_, column)| column.role != Role::Unused) {
            owned[column.part].push(id);
        }
        let columns = plan.columns.iter().map(|column| Buffer::empty(column.storage)).collect();
        Self { plan, runner, columns, state: State { parts: parts.collect(), ..State::default() }, owned }
    }

    fn len(&self, column: &Column) -> usize {
        let part = match (column.extent, &self.plan.parts[column.part].kind) {
            (Extent::Shared, _) => return 1,
            (Extent::Sources, PartKind::Synapses(synapses)) => synapses.source,
            (Extent::Targets, PartKind::Synapses(synapses)) => synapses.target,
            _ => column.part,
        };
        self.state.parts[part].size
    }

    fn columns_of(&self, part: PartId) -> impl Iterator<Item = &'a Column> {
        let plan = self.plan;
        self.owned[part].iter().map(move |&id| &plan.columns[id]).filter(|c| !matches!(c.start, Start::TargetIndex))
    }

    /// The memory that some columns of a part take.
    fn bytes(&self, part: PartId, wanted: impl Fn(&Column) -> bool) -> u64 {
        let sizes = self.columns_of(part).filter(|column| wanted(column));
        sizes.fold(0, |sum, c| sum.saturating_add((self.len(c) as u64).saturating_mul(c.storage.bytes() as u64)))
    }

    /// The kernel that spikes from one side run, and whether its targets are independent.
    fn delivery(&self, synapses: PartId, from: Side) -> Option<(usize, bool)> {
        self.plan.step.iter().find_map(|action| match *action {
            Action::Deliver { kernel, part, side, targets_independent } if (part, side) == (synapses, from) => {
                Some((kernel, targets_independent))
            }
            _ => None,
        })
    }

    fn create(&mut self, part: PartId) -> Result<(), Error> {
        match &self.plan.parts[part].kind {
            PartKind::Group(_) => self.fill(part, Purpose::State, |_| true)?,
            PartKind::Synapses(synapses) => {
                let needs_synapses = |column: &Column| {
                    column.extent == Extent::Each || !matches!(column.start, Start::Fill(_) | Start::Given(_))
                };
                self.fill(part, Purpose::Synapses, |column| !needs_synapses(column))?;
                let connectivity = self.connect(part, synapses)?;
                self.state.parts[part].size = connectivity.targets.len();
                self.state.parts[part].connectivity = Some(Arc::new(connectivity));
                self.fill(part, Purpose::Synapses, needs_synapses)?;
            }
        }
        if let Some(recording) = &self.plan.parts[part].recording {
            let state = &mut self.state.parts[part];
            let recorder = Recorder::new(self.plan, part, recording, state.size)?;
            state.traces = recorder.blank();
            state.recorder = Some(Arc::new(recorder));
        }
        Ok(())
    }

    fn connect(&mut self, part: PartId, synapses: &Synapses) -> Result<Connectivity, Error> {
        let allocator = Allocator(part, Purpose::Synapses);
        let sizes = (self.state.parts[synapses.source].size, self.state.parts[synapses.target].size);
        let rule = match &synapses.connect {
            Connect::Pairs(pairs) => return Connectivity::from_pairs(pairs, sizes.0, allocator),
            Connect::Rule(rule) => rule,
        };
        let each = |column: &&Column| column.extent == Extent::Each;
        let variables: usize = self.columns_of(part).filter(each).map(|column| column.storage.bytes()).sum();
        // Beside the targets, there is one permutation for own delays and one for spikes from the targets.
        let indices = 1
            + usize::from(synapses.delay.is_some_and(|delay| each(&&self.plan.columns[delay.index()])))
            + usize::from(self.delivery(part, Side::Post).is_some());
        let arrays = &mut table(&mut self.columns);
        Connector::new(self.plan, rule, sizes, self.runner, arrays, allocator)?.connect(arrays, variables + 4 * indices)
    }

    /// Gives some columns of a part their memory and their start values.
    fn fill(&mut self, part: PartId, what: Purpose, wanted: impl Fn(&Column) -> bool) -> Result<(), Error> {
        let allocator = Allocator(part, what);
        allocator.check(self.bytes(part, &wanted))?;
        for &id in self.owned[part].iter().filter(|&&id| wanted(&self.plan.columns[id])) {
            self.columns[id] = self.start(id, allocator)?;
        }
        Ok(())
    }

    fn start(&self, id: usize, allocator: Allocator) -> Result<Buffer, Error> {
        let column = &self.plan.columns[id];
        let (storage, len) = (column.storage, self.len(column));
        let integer = |value: usize| Scalar::Integer(value as i64);
        let filled = |value: Scalar| Buffer::new(storage, id, len, repeat_n(value, len), allocator);
        match (&column.start, &self.state.parts[column.part].connectivity) {
            (Start::Fill(value), _) => filled(*value),
            (Start::Given(given), _) if given.len() == len => Buffer::new(storage, id, len, given.iter(), allocator),
            (Start::Given(_), _) => Err(Error::GivenLength { column: ArrayId::new(id), expected: len }),
            (Start::Count, _) | (_, None) => filled(integer(self.state.parts[column.part].size)),
            (Start::TargetIndex, Some(connectivity)) => Ok(Buffer::Targets(connectivity.targets.clone())),
            (Start::SourceIndex, Some(connectivity)) => {
                Buffer::new(storage, id, len, connectivity.sources().map(|source| integer(source as usize)), allocator)
            }
            (Start::Outgoing, Some(connectivity)) => Buffer::new(
                storage,
                id,
                len,
                (0..len).map(|row| integer(connectivity.by_source.row(row).len())),
                allocator,
            ),
            (Start::Incoming, Some(connectivity)) => {
                let mut counts: Vec<u32> = allocator.zeros(len)?;
                connectivity.targets.iter().for_each(|&target| counts[target as usize] += 1);
                Buffer::new(storage, id, len, counts.into_iter().map(|count| integer(count as usize)), allocator)
            }
        }
    }

    fn lay_pathways(&mut self, part: PartId) -> Result<(), Error> {
        let (PartKind::Synapses(synapses), Some(connectivity)) =
            (&self.plan.parts[part].kind, self.state.parts[part].connectivity.clone())
        else {
            return Ok(());
        };
        let allocator = Allocator(part, Purpose::Synapses);
        let bundles = bundle(self.plan, part, &connectivity, &self.columns)?;
        if let Some((kernel, targets_independent)) = self.delivery(part, Side::Pre) {
            let order = match targets_independent && connectivity.ascending {
                _ if self.plan.kernels[kernel].is_independent() => Order::Any,
                _ if targets_independent && layout::sees_targets_alone(self.plan, part, kernel) => Order::Any,
                true => Order::BetweenCells,
                false => Order::Exact,
            };
            let pathway = Pathway::new(bundles, order, allocator);
            self.state.parts[part].pathways[Side::Pre as usize] = Some((synapses.source, pathway));
        }
        if let Some((kernel, targets_independent)) = self.delivery(part, Side::Post) {
            let any = targets_independent || self.plan.kernels[kernel].is_independent();
            let rows =
                Csr::by_key(connectivity.targets.iter().copied(), self.state.parts[synapses.target].size, allocator)?;
            let pathway = Pathway::new(
                Bundles::immediate(Arc::new(rows)),
                if any { Order::Any } else { Order::Exact },
                allocator,
            );
            self.state.parts[part].pathways[Side::Post as usize] = Some((synapses.target, pathway));
        }
        Ok(())
    }
}
