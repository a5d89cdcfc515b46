//! The code that makes a part with its events, and fills its columns.

use saltate_ir::{ArrayId, Fault, Scalar, Storage};
use saltate_plan::{Connect, EntityRef, EventId, Extent, PartId, PartKind, Role, Side, Start};

use super::connect::side;
use super::{Generator, label};
use crate::code::{Writer, cell_type, literal};

impl Generator<'_> {
    pub fn write_create(&mut self, id: PartId, out: &mut Writer) -> Result<(), Fault> {
        let (plan, part) = (self.plan, &self.plan.parts[id]);
        let name = label(id.index(), &part.name);
        let has_rule = plan.synapses(id).is_some_and(|it| it.rules.iter().any(|it| matches!(it, Connect::Rule(_))));
        out.gap();
        out.open(format!("SALTATE_COLD void create(saltate::Tick{})", if has_rule { " tick" } else { "" }));
        let mut columns = self.parts[id].columns.clone();
        // The support gives these their memory, for one row of a rule at a time.
        columns.retain(|&column| plan.column(column).extent != Extent::Candidates);
        match &part.kind {
            PartKind::Group { size } => {
                out.line(format!("self = saltate::new_group({name}, {size});"));
                for event in self.parts[id].events.clone() {
                    self.write_event(event, out);
                }
            }
            PartKind::Synapses(synapses) => {
                let [source, target] = [synapses.source, synapses.target].map(|end| self.part_path(end));
                out.line(format!("self = saltate::new_synapses({name}, {source}, {target});"));
                // A rule's kernels may use the columns that do not depend on the synapses.
                let is_early = |column: &mut ArrayId| {
                    let column = plan.column(*column);
                    column.extent != Extent::Each && !column.start.is_derived()
                };
                columns.extract_if(.., is_early).try_for_each(|column| self.write_start(column, out))?;
                self.write_connect(id, synapses, out);
            }
        }
        columns.into_iter().try_for_each(|column| self.write_start(column, out))?;
        out.close();
        Ok(())
    }

    /// The statements that follow the setup of all parts and the filling of the caches.
    pub fn finish_setup(&self, id: PartId) -> Vec<String> {
        let deliveries = self.parts[id].deliveries.iter();
        let mut statements: Vec<String> =
            deliveries.flat_map(|&(pathway, kernel)| self.create_pathway(pathway, kernel)).collect();
        for end in [Side::Pre, Side::Post] {
            if self.parts[id].sums.values().any(|sum| sum.side == end) {
                statements.push(format!("saltate::prepare_sums(self, {});", side(end)));
            }
        }
        for copy in &self.parts[id].sum_copies {
            let (name, column) = (&copy.name, &self.columns[copy.column.index()]);
            statements.push(format!("{name} = saltate::sorted_copy(self, {}, {column});", side(copy.side)));
        }
        for &array in &self.parts[id].columns {
            let column = self.plan.column(array);
            let owns_memory = column.extent != Extent::Candidates && !matches!(column.start, Start::TargetIndex);
            if column.role == Role::Setup && owns_memory {
                statements.push(format!("saltate::release(self, {});", self.columns[array.index()]));
            }
        }
        statements
    }

    /// The number of values in a column, as the code of one part or of the schedule says it.
    pub fn length(&self, column: ArrayId, from: Option<PartId>) -> String {
        let column = self.plan.column(column);
        let part = match (column.extent, self.plan.synapses(column.part)) {
            (Extent::Shared, _) => return "1".into(),
            (Extent::Sources, Some(synapses)) => synapses.source,
            (Extent::Targets, Some(synapses)) => synapses.target,
            _ => column.part,
        };
        format!("saltate::size({})", if from == Some(part) { "self".into() } else { self.part_path(part) })
    }

    fn data(&mut self, part: PartId, name: &str, storage: Storage, values: impl Iterator<Item = Scalar>) -> String {
        self.shared.data.list(&format!("{}_{name}", self.parts[part].namespace), storage, values)
    }

    /// An array of constant indices, named after a part.
    pub fn indices(&mut self, part: PartId, name: &str, values: impl Iterator<Item = u32>) -> String {
        self.data(part, name, Storage::U32, values.map(|index| i64::from(index).into()))
    }

    fn write_event(&mut self, id: EventId, out: &mut Writer) {
        let (event, name) = (&self.plan.events[id], self.events[id].clone());
        out.line(format!("{name} = saltate::new_event(self);"));
        let Some(given) = &event.given else { return };
        let signed = |ticks: u64| i64::try_from(ticks).unwrap_or(i64::MAX);
        let steps = given.spikes.iter().map(|spike| signed(spike.step).into());
        let steps = self.data(event.part, "spike_steps", Storage::I64, steps);
        let elements = self.indices(event.part, "spike_indices", given.spikes.iter().map(|spike| spike.element));
        let period = given.period.map_or(0, signed);
        out.line(format!("saltate::give_spikes({name}, {steps}, {elements}, {}, {period});", given.spikes.len()));
    }

    fn write_start(&mut self, array: ArrayId, out: &mut Writer) -> Result<(), Fault> {
        let column = self.plan.column(array);
        let (cell, length) = (cell_type(column.storage), self.length(array, Some(column.part)));
        let filled = |value: String| format!("saltate::filled<{cell}>(self, {length}, {value})");
        let value = match &column.start {
            Start::Fill(value) => filled(literal(as_stored(*value, column.storage))),
            Start::Count => filled(format!("static_cast<{cell}>(saltate::size(self))")),
            Start::Given(given) => {
                let values = self.data(column.part, &column.name, column.storage, given.iter());
                let name = label(array.index(), &column.name);
                format!("saltate::given<{cell}>(self, {length}, {values}, {}, {name})", given.len())
            }
            Start::TargetIndex if column.storage == Storage::U32 => "saltate::targets(self)".into(),
            Start::TargetIndex => return Err(Fault::new("the targets of synapses must be stored as indices")),
            Start::SourceIndex => format!("saltate::sources<{cell}>(self)"),
            Start::Outgoing => format!("saltate::outgoing<{cell}>(self)"),
            Start::Incoming => format!("saltate::incoming<{cell}>(self)"),
            Start::MultisynapticIndex => format!("saltate::multisynaptic_index<{cell}>(self)"),
        };
        out.line(format!("{} = {value};", self.columns[array.index()]));
        Ok(())
    }
}

/// A value as a column holds it, so that C++ has nothing left to round or to wrap.
fn as_stored(value: Scalar, storage: Storage) -> Scalar {
    match storage {
        Storage::F32 => f64::from(value.to_f64() as f32).into(),
        Storage::I32 => i64::from(value.to_i64() as i32).into(),
        Storage::U32 => i64::from(value.to_i64() as u32).into(),
        Storage::F64 | Storage::I64 | Storage::Bool => value.cast(storage.ty()),
    }
}
