//! The code that connects a part, fills its columns, and says what of it goes to the results.

use saltate_ir::{ArrayId, Fault, Scalar, Storage};
use saltate_plan::{Action, Connect, Extent, Firing, PartId, PartKind, Recording, Role, Side, Start, Synapses};

use super::Generator;
use crate::code::{Form, Writer, cell_type, literal, string_literal};

impl Generator<'_> {
    pub fn write_create(&mut self, id: PartId, out: &mut Writer) -> Result<(), Fault> {
        let (plan, part) = (self.plan, &self.plan.parts[id]);
        let (name, columns) = (string_literal(&part.name), self.parts[id].columns.clone());
        let has_rule = matches!(part.kind, PartKind::Synapses(Synapses { connect: Connect::Rule(_), .. }));
        out.gap();
        out.open(format!("SALTATE_COLD void create(saltate::Clock{})", if has_rule { " clock" } else { "" }));
        let mut late = columns.clone();
        match &part.kind {
            PartKind::Group(group) => {
                out.line(format!("self = saltate::new_group({id}, {name}, {});", group.size));
                self.write_firing(id, &group.firing, out);
            }
            PartKind::Synapses(synapses) => {
                let [source, target] = [synapses.source, synapses.target].map(|end| self.part_path(end));
                out.line(format!("self = saltate::new_synapses({id}, {name}, {source}, {target});"));
                // A rule's kernels may use the columns that do not depend on the synapses.
                let is_early = |column: &mut ArrayId| {
                    let column = &plan.columns[column.index()];
                    column.extent != Extent::Each && matches!(column.start, Start::Fill(_) | Start::Given(_))
                };
                late.extract_if(.., is_early).try_for_each(|column| self.write_start(column, out))?;
                self.write_connect(id, synapses, out);
            }
        }
        late.into_iter().try_for_each(|column| self.write_start(column, out))?;

        out.gap();
        for array in columns {
            let column = &plan.columns[array.index()];
            // The support writes the ends of all synapses.
            let is_end = matches!(part.kind, PartKind::Synapses(_)) && ["i", "j"].contains(&&*column.name);
            if column.role == Role::Variable && !is_end {
                let [name, unit] = [&column.name, &column.unit].map(|text| string_literal(text));
                let (values, length) = (&self.columns[array.index()], self.length(array, Some(id)));
                out.line(format!("saltate::keep_final(self, {name}, {unit}, {values}, {length});"));
            }
        }
        if let Some(recording) = &part.recording {
            self.write_recording(id, recording, out);
        }
        out.close();
        Ok(())
    }

    /// The statements that follow the setup of all parts.
    pub fn finish_setup(&self, id: PartId) -> Vec<String> {
        let mut statements = Vec::new();
        if let PartKind::Synapses(synapses) = &self.plan.parts[id].kind {
            if let Some(delay) = synapses.delay.filter(|delay| self.plan.columns[delay.index()].role != Role::Unused) {
                let (values, length) = (self.column_from(delay, id), self.length(delay, Some(id)));
                statements.push(format!("saltate::set_delays(self, {values}, {length});"));
            }
            let is_post =
                |action: &Action| matches!(*action, Action::Deliver { part, side: Side::Post, .. } if part == id);
            statements.extend(self.plan.step.iter().any(is_post).then(|| "saltate::listen_to_targets(self);".into()));
        }
        for &array in &self.parts[id].columns {
            let column = &self.plan.columns[array.index()];
            if column.role == Role::Setup && !matches!(column.start, Start::TargetIndex) {
                statements.push(format!("saltate::release(self, {});", self.columns[array.index()]));
            }
        }
        statements
    }

    /// The number of values in a column, as the code of one part or of the schedule says it.
    pub fn length(&self, column: ArrayId, from: Option<PartId>) -> String {
        let column = &self.plan.columns[column.index()];
        let part = match (column.extent, &self.plan.parts[column.part].kind) {
            (Extent::Shared, _) => return "1".into(),
            (Extent::Sources, PartKind::Synapses(synapses)) => synapses.source,
            (Extent::Targets, PartKind::Synapses(synapses)) => synapses.target,
            _ => column.part,
        };
        format!("saltate::size({})", if from == Some(part) { "self".into() } else { self.part_path(part) })
    }

    fn data(&mut self, part: PartId, name: &str, storage: Storage, values: impl Iterator<Item = Scalar>) -> String {
        self.shared.data.list(&format!("{}_{name}", self.parts[part].namespace), storage, values)
    }

    fn indices(&mut self, part: PartId, name: &str, values: impl Iterator<Item = u32>) -> String {
        self.data(part, name, Storage::U32, values.map(|index| i64::from(index).into()))
    }

    fn write_firing(&mut self, id: PartId, firing: &Firing, out: &mut Writer) {
        if let Firing::Given(spikes) = firing {
            let steps = spikes.iter().map(|spike| i64::try_from(spike.step).unwrap_or(i64::MAX).into());
            let steps = self.data(id, "spike_steps", Storage::I64, steps);
            let elements = self.indices(id, "spike_indices", spikes.iter().map(|spike| spike.element));
            out.line(format!("saltate::give_spikes(self, {steps}, {elements}, {});", spikes.len()));
        }
        if !matches!(firing, Firing::Never) {
            out.line("saltate::keep_spikes(self);");
        }
    }

    fn write_connect(&mut self, id: PartId, synapses: &Synapses, out: &mut Writer) {
        let rule = match &synapses.connect {
            Connect::Rule(rule) => rule,
            Connect::Pairs(pairs) => {
                let sources = self.indices(id, "i", pairs.iter().map(|pair| pair.0));
                let targets = self.indices(id, "j", pairs.iter().map(|pair| pair.1));
                return out.line(format!("saltate::connect(self, {sources}, {targets}, {});", pairs.len()));
            }
        };
        let columns = self.parts[id].columns.iter().map(|column| &self.plan.columns[column.index()]);
        let mut bytes: usize = columns.filter(|it| it.extent == Extent::Each).map(|it| it.storage.bytes()).sum();
        // Sorting the synapses by delay takes an index for each, and so does sorting them by target.
        let has_own_delay = synapses.delay.is_some_and(|it| self.plan.columns[it.index()].extent == Extent::Each);
        let is_post = |action: &Action| matches!(*action, Action::Deliver { part, side: Side::Post, .. } if part == id);
        bytes += size_of::<u32>() * (usize::from(has_own_delay) + usize::from(self.plan.step.iter().any(is_post)));
        let rule_name = self.parts[id].names.fresh("rule");
        out.line(format!("saltate::Rule {rule_name};"));
        let mut set = |field: &str, value: String| out.line(format!("{rule_name}.{field} = {value};"));
        set("rows", self.kernel_function(id, rule.rows, Form::Range, false));
        for (field, column) in [("low", rule.low), ("high", rule.high), ("chance", rule.chance)] {
            set(field, self.column_from(column, id));
        }
        if let Some(kernel) = rule.eligible {
            set("eligible", self.kernel_function(id, kernel, Form::Range, true));
        }
        if let Some(kernel) = rule.filter {
            set("filter_range", self.kernel_function(id, kernel, Form::Range, true));
            set("filter_list", self.kernel_function(id, kernel, Form::Set, true));
        }
        set("stream", literal(Scalar::Integer(rule.stream as i64)));
        set("bytes_each", bytes.to_string());
        out.line(format!("saltate::connect(self, {rule_name}, clock);"));
    }

    fn write_start(&mut self, array: ArrayId, out: &mut Writer) -> Result<(), Fault> {
        let column = &self.plan.columns[array.index()];
        let (cell, length) = (cell_type(column.storage), self.length(array, Some(column.part)));
        let filled = |value: String| format!("saltate::filled<{cell}>(self, {length}, {value})");
        let value = match &column.start {
            Start::Fill(value) => filled(literal(value.cast(column.storage.ty()))),
            Start::Count => filled(format!("static_cast<{cell}>(saltate::size(self))")),
            Start::Given(given) => {
                let values = self.data(column.part, &column.name, column.storage, given.iter());
                let label = format!("{{{}, {}}}", array.index(), string_literal(&column.name));
                format!("saltate::given<{cell}>(self, {length}, {values}, {}, {label})", given.len())
            }
            Start::TargetIndex if column.storage == Storage::U32 => "saltate::targets(self)".into(),
            Start::TargetIndex => return Err(Fault::new("the targets of synapses must be stored as indices")),
            Start::SourceIndex => format!("saltate::sources<{cell}>(self)"),
            Start::Outgoing => format!("saltate::outgoing<{cell}>(self)"),
            Start::Incoming => format!("saltate::incoming<{cell}>(self)"),
        };
        out.line(format!("{} = {value};", self.columns[array.index()]));
        Ok(())
    }

    fn write_recording(&mut self, id: PartId, recording: &Recording, out: &mut Writer) {
        let every = recording.every.clamp(1, i64::MAX as u64);
        out.line(match &recording.indices {
            None => format!("saltate::record_all(self, {every});"),
            Some(indices) => {
                let list = self.indices(id, "recorded", indices.iter().copied());
                format!("saltate::record_some(self, {every}, {list}, {});", indices.len())
            }
        });
        for (name, array) in &recording.traces {
            let column = &self.plan.columns[array.index()];
            let [name, unit] = [name, &column.unit].map(|text| string_literal(text));
            let (values, length) = (self.column_from(*array, id), self.length(*array, Some(id)));
            out.line(format!("saltate::keep_trace(self, {name}, {unit}, {values}, {length});"));
        }
    }
}
