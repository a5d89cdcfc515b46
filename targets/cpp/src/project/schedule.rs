//! `main.cpp`: what happens once, and what happens in each step.

use saltate_ir::Kernel;
use saltate_plan::{Action, Connect, Extent, KernelId, Over, PartId, PartKind, Side};

use super::{Generator, ProjectSettings};
use crate::code::{Form, Writer, literal};

impl Generator<'_> {
    pub fn schedule(&mut self) -> String {
        let (plan, mut inside) = (self.plan, Writer::default());
        let mut set_up: Vec<String> = plan.setup.iter().map(|&action| self.statement(action)).collect();
        let unfinished = (0..plan.parts.len()).filter(|&part| !self.finish_setup(part).is_empty());
        set_up.extend(unfinished.map(|part| format!("{}::finish_setup();", self.parts[part].namespace)));
        set_up.extend(plan.refresh.iter().map(|&action| self.statement(action)));
        let step = plan.step.iter().map(|&action| self.statement(action)).collect();
        for (head, statements) in [("SALTATE_COLD static void set_up", set_up), ("static void step", step)] {
            inside.gap();
            inside.open(format!("{head}([[maybe_unused]] saltate::Clock clock)"));
            statements.iter().for_each(|statement| inside.line(statement));
            inside.close();
        }

        let mut out = Writer::default();
        out.line("// The schedule: what happens once, and what happens in each step.");
        self.parts.iter().for_each(|part| out.line(format!("#include \"model/{}.hpp\"", part.namespace)));
        out.line("#include \"model/settings.hpp\"");
        out.namespace("model", &inside.finish());
        out.gap();
        out.open("int main(int argc, char** argv)");
        out.line("return saltate::run_program(argc, argv, model::settings, model::set_up, model::step);");
        out.close();
        out.finish()
    }

    fn statement(&mut self, action: Action) -> String {
        let plan = self.plan;
        match action {
            Action::Create(part) => format!("{}::create(clock);", self.parts[part].namespace),
            Action::Clear(column) => {
                format!("saltate::clear({}, {});", self.column_path(column), self.length(column, None))
            }
            Action::Record(part) => format!("saltate::record({}, clock);", self.part_path(part)),
            Action::FireGiven(part) => format!("saltate::fire_given({}, clock);", self.part_path(part)),
            Action::Run { kernel, part, over: Over::Once } => {
                format!("{}(clock);", self.kernel_path(part, kernel, Form::Once, false))
            }
            Action::Run { kernel, part, over: Over::All } => {
                self.call("run_all", part, kernel, Form::Range, false) + &sharing(&plan.kernels[kernel])
            }
            Action::Fire { kernel, part } => {
                self.call("fire", part, kernel, Form::Range, true) + &sharing(&plan.kernels[kernel])
            }
            Action::Run { kernel, part, over: Over::Spiked } => {
                self.call("run_spiked", part, kernel, Form::Set, false) + ");"
            }
            Action::Run { kernel, part, over: Over::Recorded } => {
                let records_all = plan.parts[part].recording.as_ref().is_none_or(|it| it.indices.is_none());
                self.call("run_recorded", part, kernel, if records_all { Form::Range } else { Form::Set }, false) + ");"
            }
            Action::Deliver { kernel, part, side: Side::Pre, .. } => {
                let form = if self.has_whole_rows(part) { Form::Range } else { Form::Set };
                self.call("deliver_from_sources", part, kernel, form, false) + ");"
            }
            Action::Deliver { kernel, part, side: Side::Post, targets_independent } => {
                let is_free = targets_independent && !plan.kernels[kernel].has_state();
                let call = self.call("deliver_from_targets", part, kernel, Form::Set, false);
                format!("{call}, saltate::Order::{});", if is_free { "within_targets" } else { "overall" })
            }
        }
    }

    fn kernel_path(&mut self, part: PartId, kernel: KernelId, form: Form, selects: bool) -> String {
        let function = self.kernel_function(part, kernel, form, selects);
        format!("{}::{function}", self.parts[part].namespace)
    }

    /// A call of the support that runs a kernel, up to its last common argument.
    fn call(&mut self, support: &str, part: PartId, kernel: KernelId, form: Form, selects: bool) -> String {
        format!("saltate::{support}({}, {}, clock", self.part_path(part), self.kernel_path(part, kernel, form, selects))
    }

    /// Whether a source's synapses are consecutive, and a spike reaches them all at once.
    fn has_whole_rows(&self, part: PartId) -> bool {
        let PartKind::Synapses(synapses) = &self.plan.parts[part].kind else { return false };
        synapses.delay.is_none_or(|delay| self.plan.columns[delay.index()].extent == Extent::Shared)
            && match &synapses.connect {
                Connect::Pairs(pairs) => pairs.is_sorted_by_key(|pair| pair.0),
                Connect::Rule(_) => true,
            }
    }
}

/// The end of a call, which says whether threads may share the kernel's elements.
fn sharing(kernel: &Kernel) -> String {
    if !kernel.is_independent() {
        return ");".into();
    }
    let cost: u64 = kernel.insts[kernel.body_start..].iter().map(|inst| u64::from(inst.op.cost())).sum();
    format!(", saltate::Cost{{{}}});", cost + kernel.arrays.len() as u64)
}

/// The text of `settings.hpp`.
pub fn settings(dt: f64, settings: &ProjectSettings) -> String {
    let steps = settings.steps.map_or("saltate::no_steps".into(), |steps| steps.min(i64::MAX as u64).to_string());
    include_str!("../../templates/settings.hpp")
        .replace("@DT@", &literal(dt.into()))
        .replace("@SEED@", &settings.seed.to_string())
        .replace("@STEPS@", &steps)
}
