//! The code that makes synapses and their pathways.

use std::collections::BTreeSet;

use saltate_ir::{Access, ArrayId, Scalar, Storage};
use saltate_plan::{
    Action, Connect, DeliveryOrder, EntityRef, Extent, KernelId, PartId, PartKind, PathwayId, Reach, Rule, Sampling,
    Side, Start, Synapses,
};

use super::kernels::copyable_columns;
use super::{Generator, label, span};
use crate::code::{Form, Writer, cell_type, literal};

impl Generator<'_> {
    pub fn write_connect(&mut self, id: PartId, synapses: &Synapses, out: &mut Writer) {
        for (number, connect) in synapses.rules.iter().enumerate() {
            out.gap();
            match connect {
                Connect::Rule(rule) => self.write_rule(id, number, rule, self.bytes_each(id, synapses), out),
                Connect::Pairs(pairs) => {
                    let sources = self.indices(id, "i", pairs.iter().map(|pair| pair.0));
                    let targets = self.indices(id, "j", pairs.iter().map(|pair| pair.1));
                    out.line(format!("saltate::connect(self, {sources}, {targets}, {}, {number});", pairs.len()));
                }
            }
        }
        out.line("saltate::finish_connecting(self);");
        out.gap();
    }

    fn write_rule(&mut self, id: PartId, number: usize, rule: &Rule, bytes_each: usize, out: &mut Writer) {
        let name = self.parts[id].names.fresh("rule");
        out.line(format!("saltate::Rule {name};"));
        let mut set = |field: &str, value: String| out.line(format!("{name}.{field} = {value};"));
        if rule.outer == Side::Post {
            set("outer", side(rule.outer).into());
        }
        set("rows", self.kernel_function(id, rule.rows, Form::Range, false));
        set("low", self.column_from(rule.low, id));
        set("high", self.column_from(rule.high, id));
        match rule.sampling {
            Sampling::Probability(column) => set("probability", self.column_from(column, id)),
            Sampling::Size(column) => set("sample_size", self.column_from(column, id)),
        }
        if let Some(kernel) = rule.eligible {
            set("eligible", self.kernel_function(id, kernel, Form::Range, true));
        }
        if let Some(kernel) = rule.filter {
            set("filter_range", self.kernel_function(id, kernel, Form::Range, true));
            set("filter_list", self.kernel_function(id, kernel, Form::Set, true));
        }
        if let Some(it) = rule.expansion {
            set("expand", self.kernel_function(id, it.kernel, Form::Range, false));
            for (field, column) in [("candidate", it.candidate), ("other_end", it.other_end), ("copies", it.copies)] {
                set(field, format!("&{}", self.column_from(column, id)));
            }
            set("valid", span(it.valid));
        }
        if rule.skip_if_invalid {
            set("skip_if_invalid", "true".into());
        }
        set("stream", literal(Scalar::Integer(rule.stream as i64)));
        if number > 0 {
            set("number", number.to_string());
        }
        set("bytes_each", bytes_each.to_string());
        out.line(format!("saltate::connect(self, {name}, tick);"));
    }

    /// The least memory that a synapse takes: its columns and their copies, and an index for each other order that it is sorted into.
    fn bytes_each(&self, id: PartId, synapses: &Synapses) -> usize {
        let columns = self.parts[id].columns.iter().map(|&column| self.plan.column(column));
        let bytes: usize = columns.filter(|it| it.extent == Extent::Each).map(|it| it.storage.bytes()).sum();
        let pathways = self.parts[id].deliveries.iter().map(|&(pathway, _)| pathway);
        let by_delay = pathways.clone().filter(|&pathway| self.has_mixed_delays(pathway)).count();
        let sides = pathways.clone().map(|pathway| self.plan.pathways[pathway].side);
        let mut sides = sides.chain(self.parts[id].sums.values().map(|sum| sum.side));
        let by_target = usize::from(sides.any(|side| side == Side::Post));
        // Unordered synapses also keep their sources.
        let by_source = if is_ordered_by_source(synapses) { 0 } else { 2 };
        let for_pathways = pathways.filter_map(|pathway| self.sorted.get(&pathway)).flatten().map(|it| it.0);
        let for_sums =
            self.parts[id].sum_copies.iter().filter(|it| it.side == Side::Post || by_source > 0).map(|it| it.column);
        let copied: usize = for_pathways.chain(for_sums).map(|column| self.plan.column(column).storage.bytes()).sum();
        bytes + copied + size_of::<u32>() * (by_delay + by_target + by_source)
    }

    /// The statements that make a pathway, once its delays have their values.
    pub fn create_pathway(&self, id: PathwayId, kernel: KernelId) -> Vec<String> {
        let (pathway, name) = (&self.plan.pathways[id], &self.pathways[id]);
        let mut statements = vec![format!(
            "{name} = saltate::new_pathway({}, self, {}, {}, saltate::Order::{});",
            label(id.index(), &pathway.name),
            side(pathway.side),
            self.event_path(pathway.event),
            if self.may_follow_queue(id, kernel) { "queue" } else { "number" },
        )];
        if let (Some(delay), Some(dt)) = (pathway.delay, pathway.dt) {
            let (values, length) = (&self.columns[delay.index()], self.length(delay, Some(pathway.synapses)));
            statements.push(format!("saltate::set_delays({name}, {}, {values}, {length});", literal(dt.into())));
        }
        if let Some(columns) = self.sorted.get(&id) {
            for (column, due) in columns {
                statements
                    .push(format!("saltate::sort_for_delivery({name}, {}, &{due});", self.columns[column.index()]));
            }
            statements.push(format!("saltate::finish_sorting({name});"));
        } else if self.delivers_ranges(id) {
            for used in self.plan.kernels[kernel].arrays.iter().filter(|used| used.access == Access::Element) {
                statements.push(format!("saltate::prefetch_rows({name}, {});", self.columns[used.decl.id.index()]));
            }
        }
        statements
    }

    /// The columns to copy in the order of delivery, if that can spare a pathway its scattered reads.
    pub fn columns_to_sort(
        &self,
        id: PathwayId,
        kernel: KernelId,
        changing: &BTreeSet<ArrayId>,
    ) -> Option<Vec<ArrayId>> {
        if self.delivers_ranges(id) || !self.may_follow_queue(id, kernel) {
            return None;
        }
        copyable_columns(&self.plan.kernels[kernel], changing)
    }

    /// The type of a sorted copy of a column. Sixteen bits hold the cells at an end of most synapses.
    pub fn due_type(&self, column: ArrayId) -> &'static str {
        let column = self.plan.column(column);
        let end = match (&column.start, self.plan.synapses(column.part)) {
            (Start::SourceIndex, Some(synapses)) => Some(synapses.source),
            (Start::TargetIndex, Some(synapses)) => Some(synapses.target),
            _ => None,
        };
        match end.map(|end| &self.plan.parts[end].kind) {
            Some(PartKind::Group { size }) if *size <= 1 << 16 && column.storage == Storage::U32 => "uint16_t",
            _ => cell_type(column.storage),
        }
    }

    /// Whether the order of the queue, which needs no sorting, gives the pathway's result.
    fn may_follow_queue(&self, id: PathwayId, kernel: KernelId) -> bool {
        let pathway = &self.plan.pathways[id];
        let effects = self.plan.effects(Action::Deliver { kernel, pathway: id });
        if pathway.order == DeliveryOrder::Queue || effects.writes_only_at(&[Reach::Own]) {
            return true;
        }
        // With one delay, the synapses of each cell that fired are due together, and the queue has them by number.
        let cell = if pathway.side == Side::Pre { Reach::Source } else { Reach::Target };
        !self.has_mixed_delays(id) && effects.writes_only_at(&[Reach::Own, cell])
    }

    fn has_mixed_delays(&self, id: PathwayId) -> bool {
        self.plan.pathways[id].delay.is_some_and(|delay| self.plan.column(delay).extent == Extent::Each)
    }

    /// Whether the synapses that a spike reaches are consecutive, and are all due at once.
    pub fn delivers_ranges(&self, id: PathwayId) -> bool {
        let pathway = &self.plan.pathways[id];
        pathway.side == Side::Pre
            && !self.has_mixed_delays(id)
            && self.plan.synapses(pathway.synapses).is_some_and(is_ordered_by_source)
    }
}

fn is_ordered_by_source(synapses: &Synapses) -> bool {
    match &synapses.rules[..] {
        [] => true,
        [Connect::Pairs(pairs)] => pairs.is_sorted_by_key(|pair| pair.0),
        [Connect::Rule(rule)] => rule.outer == Side::Pre,
        _ => false,
    }
}

pub fn side(side: Side) -> &'static str {
    match side {
        Side::Pre => "saltate::Side::pre",
        Side::Post => "saltate::Side::post",
    }
}
