//! From a plan to the state before its first step, or to the state that a snapshot holds.
//!
//! With a snapshot, the same [`Plan::setup`] runs, and each part takes its saved synapses and values as it is created.
//! Kernels then run only for what is new, which lets the plan differ from the one that was saved.

mod columns;
mod connect;
pub(crate) mod restore;

use std::ops::Range;

use saltate_ir::{Array, ArrayId, Elements};
use saltate_plan::{
    Action, Column, Connect, Extent, KernelId, Over, PartId, PartKind, Plan, Role, Side, Start, Synapses,
};

use self::columns::StartValues;
use self::connect::Connector;
use self::restore::Saved;
use crate::analysis::Analysis;
use crate::kernels::{CallScratch, Runner, SetupNumbering, Variants};
use crate::memory::allocation::{Allocator, check_together};
use crate::memory::column::{Buffer, clear, pick};
use crate::monitor::Recorder;
use crate::state::{State, indexed_by};
use crate::step::serial::{overlap, span_or_all};
use crate::synapses::connectivity::{Connectivity, ConnectivityBuilder};
use crate::synapses::index_bytes;
use crate::synapses::pathway::PathwayState;
use crate::{ColumnView, Error, Purpose};

/// Follows [`Plan::setup`]. The pathways have no indices yet.
pub(crate) fn set_up(
    plan: &Plan,
    analysis: &Analysis,
    variants: &Variants,
    runner: Runner<'_>,
    saved: &Saved<'_>,
) -> Result<(Vec<Buffer>, State), Error> {
    let columns = plan.columns.iter().map(|column| Buffer::empty(column.storage)).collect();
    let (numbering, state) = (SetupNumbering::new(plan), State::default());
    let mut setup = Setup { plan, analysis, runner, saved, numbering, columns, state, scratch: CallScratch::default() };
    setup.size_groups()?;
    for &action in &plan.setup {
        match action {
            Action::Create(part) => setup.create(part)?,
            Action::Run { kernel, part, over } => setup.run(kernel, part, over)?,
            Action::Clear { column, span } => {
                let new = setup.saved_len(column).unwrap_or(0)..usize::MAX;
                clear(&mut setup.columns[column.index()].write(), overlap(span_or_all(span), &new));
            }
            _ => unreachable!("the verifier allows no other action in the set-up"),
        }
    }
    let Setup { mut columns, mut state, .. } = setup;
    for (id, column) in plan.columns() {
        if column.role == Role::Setup {
            columns[id.index()] = Buffer::empty(column.storage);
        }
        check_bound(plan, id, &state.view(plan, &columns, id))?;
    }
    state.fired.resize(plan.events.len());
    state.pathways = plan.pathways.keys().map(|id| PathwayState::new(plan, analysis, variants, id)).collect();
    for (id, monitor) in &plan.monitors {
        state.monitors.push(Recorder::new(plan, id, state.sizes[monitor.part])?);
    }
    Ok((columns, state))
}

/// Makes sure that the indices of a linked variable are in range.
pub(crate) fn check_bound(plan: &Plan, column: ArrayId, values: &ColumnView<'_>) -> Result<(), Error> {
    let Some(bound) = plan.column(column).bound else { return Ok(()) };
    match values.iter().map(|value| value.to_i64()).enumerate().find(|(_, index)| !(0..bound.into()).contains(index)) {
        Some((element, index)) => Err(Error::LinkIndex { column, element, index }),
        None => Ok(()),
    }
}

struct Setup<'a> {
    plan: &'a Plan,
    analysis: &'a Analysis,
    runner: Runner<'a>,
    saved: &'a Saved<'a>,
    numbering: SetupNumbering,
    columns: Vec<Buffer>,
    state: State,
    scratch: CallScratch,
}

impl<'a> Setup<'a> {
    /// Notes the size of each group, and refuses them if they cannot fit in memory together.
    fn size_groups(&mut self) -> Result<(), Error> {
        let mut needs = Vec::new();
        for (id, part) in &self.plan.parts {
            if let PartKind::Group { size } = part.kind {
                self.state.sizes[id] = size;
                needs.push((id, self.bytes(self.columns_of(id))));
            }
        }
        check_together(Purpose::State, needs.into_iter())
    }

    fn len(&self, column: ArrayId) -> usize {
        match indexed_by(self.plan, column) {
            Some(part) => self.state.sizes[part],
            None if self.plan.column(column).extent == Extent::Candidates => connect::BATCH,
            None => 1,
        }
    }

    /// How many of the first values of a column the snapshot has, if it has the column.
    fn saved_len(&self, column: ArrayId) -> Option<usize> {
        self.saved.column(column).map(|saved| saved.len)
    }

    fn columns_of(&self, part: PartId) -> impl Iterator<Item = (ArrayId, &'a Column)> + Clone + use<'a> {
        let plan = self.plan;
        self.analysis.columns[part].iter().map(move |&id| (id, plan.column(id)))
    }

    /// The memory that some columns take. That of the targets belongs to the connectivity.
    fn bytes(&self, columns: impl Iterator<Item = (ArrayId, &'a Column)>) -> u64 {
        let bytes = |(id, column): (ArrayId, &Column)| (self.len(id) as u64).saturating_mul(value_bytes(column) as u64);
        columns.map(bytes).fold(0, u64::saturating_add)
    }

    fn create(&mut self, part: PartId) -> Result<(), Error> {
        let columns = self.columns_of(part);
        let Some(synapses) = self.plan.synapses(part) else {
            return self.fill(columns, Allocator(part, Purpose::State));
        };
        let allocator = Allocator(part, Purpose::Synapses);
        let needs_synapses =
            |(_, column): &(ArrayId, &Column)| column.extent == Extent::Each || column.start.is_derived();
        self.fill(columns.clone().filter(|column| !needs_synapses(column)), allocator)?;
        let connectivity = self.connect(part, synapses, allocator)?;
        self.state.sizes[part] = connectivity.len();
        self.state.connectivity[part] = connectivity;
        self.fill(columns.filter(needs_synapses), allocator)
    }

    /// Gives some columns of a part their memory, and their start values or their saved ones.
    fn fill(
        &mut self,
        columns: impl Iterator<Item = (ArrayId, &'a Column)> + Clone,
        allocator: Allocator,
    ) -> Result<(), Error> {
        allocator.check(self.bytes(columns.clone()))?;
        for (id, column) in columns {
            let connectivity = &self.state.connectivity[column.part];
            let start = StartValues { id, column, len: self.len(id), connectivity, allocator };
            self.columns[id.index()] = start.buffer(self.saved.column(id))?;
        }
        Ok(())
    }

    fn connect(&mut self, part: PartId, synapses: &Synapses, allocator: Allocator) -> Result<Connectivity, Error> {
        let cells = [synapses.source, synapses.target].map(|end| self.state.sizes[end]);
        let mut builder = ConnectivityBuilder::default();
        let applied = self.saved.connect(part, synapses, cells, &mut builder, allocator)?;
        let variables = self.columns_of(part).filter(|(_, column)| column.extent == Extent::Each);
        let bytes_each = variables.map(|(_, it)| value_bytes(it)).sum::<usize>()
            + size_of::<u32>()
            + index_bytes(self.plan, self.analysis, part);
        for (position, connect) in synapses.rules.iter().enumerate().skip(applied) {
            match connect {
                Connect::Pairs(pairs) => {
                    allocator.check((builder.ends.len() + pairs.len()) as u64 * bytes_each as u64)?;
                    allocator.reserve(&mut builder.ends, pairs.len())?;
                    let is_outside = |&(i, j): &(u32, u32)| i as usize >= cells[0] || j as usize >= cells[1];
                    if let Some(row) = pairs.iter().position(is_outside) {
                        let index = if pairs[row].0 as usize >= cells[0] { pairs[row].0 } else { pairs[row].1 };
                        return Err(Error::InvalidIndex { part, rule: position, row, index: index.into() });
                    }
                    for row in pairs.chunk_by(|a, b| a.0 == b.0) {
                        builder.ends.extend(row.iter().map(|&(_, target)| target));
                        builder.close_row(Side::Pre, row[0].0, allocator)?;
                    }
                }
                Connect::Rule(rule) => {
                    let table = self.numbering.of_rule(self.plan, rule);
                    let arrays = &mut borrow(&mut self.columns, &table);
                    let connector = Connector::new(self.plan, (rule, position), &table, cells, self.runner, allocator);
                    connector.connect(arrays, bytes_each, &mut builder)?;
                }
            }
        }
        builder.finish(cells, applied.max(synapses.rules.len()), allocator)
    }

    /// Runs a kernel on the elements that the snapshot lacks, and on the others only for the columns that it lacks.
    fn run(&mut self, kernel: KernelId, part: PartId, over: Over) -> Result<(), Error> {
        let (elements, saved_elements) = match over {
            Over::Once => (0..1, self.saved.size(part).map_or(0, |_| 1)),
            Over::Span(span) => (span.range(), self.saved.size(part).unwrap_or(0)),
            _ => (0..self.state.sizes[part], self.saved.size(part).unwrap_or(0)),
        };
        let old = overlap(elements.clone(), &(0..saved_elements));
        let written = self.plan.kernels[kernel].arrays.iter().filter(|used| used.written).map(|used| used.decl.id);
        if !old.is_empty() && written.clone().any(|column| self.saved_len(column).is_none()) {
            // What it writes to columns that were saved must not last.
            let allocator = Allocator(part, Purpose::State);
            let kept = written.filter(|&column| self.saved_len(column).is_some());
            let copies = kept.map(|id| Ok((id, self.columns[id.index()].copied(id.index(), allocator)?)));
            let copies = copies.collect::<Result<Vec<_>, Error>>()?;
            self.call(kernel, old)?;
            copies.into_iter().for_each(|(id, copy)| self.columns[id.index()] = copy);
        }
        self.call(kernel, overlap(elements, &(saved_elements..usize::MAX)))
    }

    fn call(&mut self, kernel: KernelId, elements: Range<usize>) -> Result<(), Error> {
        let arrays = &mut borrow(&mut self.columns, &self.numbering.of_kernel(self.plan, kernel));
        Ok(self.runner.run(kernel, arrays, Elements::Range(elements), 0, &mut self.scratch)?)
    }
}

fn value_bytes(column: &Column) -> usize {
    if matches!(column.start, Start::TargetIndex) { 0 } else { column.storage.bytes() }
}

fn borrow<'a>(columns: &'a mut [Buffer], table: &[ArrayId]) -> Vec<Array<'a>> {
    pick(columns, table.iter().copied()).map(Buffer::write).collect()
}
