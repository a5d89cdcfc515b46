//! `main.cpp`: what happens once, and what happens in each step. Also the clocks, and the default settings.

use std::collections::BTreeSet;

use saltate_ir::{ArrayId, Fault, Storage};
use saltate_plan::{Action, Clock, ClockId, KernelId, MonitorKind, Over, PartId, Reach, Role};

use super::connect::side;
use super::kernels::Variant;
use super::{Generator, ProjectSettings, label, span};
use crate::code::{Form, Writer, literal};

impl Generator<'_> {
    pub fn schedule(&mut self) -> Result<String, Fault> {
        let mut inside = Writer::default();
        inside.open("SALTATE_COLD static void set_up([[maybe_unused]] saltate::Tick tick)");
        self.write_setup(&mut inside)?;
        inside.close();
        inside.gap();
        inside.open("static void step()");
        self.write_step(&mut inside)?;
        inside.close();

        let mut out = Writer::default();
        out.line("// The schedule: what happens once, and what happens in each step.");
        let names = self.parts.values().map(|part| &*part.namespace).chain(["clocks", "outputs", "settings"]);
        names.for_each(|name| out.line(format!("#include \"model/{name}.hpp\"")));
        out.namespace("model", &inside.finish());
        out.gap();
        out.open("int main(int argc, char** argv)");
        out.line("return saltate::run_program(argc, argv, model::settings, {model::clocks::all, model::set_up, model::step});");
        out.close();
        Ok(out.finish())
    }

    fn write_setup(&mut self, out: &mut Writer) -> Result<(), Fault> {
        let plan = self.plan;
        let is_index = |array: ArrayId| plan.column(array).bound.is_some() && plan.column(array).role != Role::Unused;
        // The indices of linked variables that have been written since they were last checked.
        let mut unchecked = BTreeSet::new();
        for &action in &plan.setup {
            if let Action::Create(part) = action {
                unchecked.extend(self.parts[part].columns.iter().copied().filter(|&array| is_index(array)));
            } else {
                for (array, effect) in plan.effects(action).columns().filter(|&(array, _)| is_index(array)) {
                    if effect.written {
                        unchecked.insert(array);
                    } else if unchecked.remove(&array) {
                        out.line(self.check_indices(array));
                    }
                }
            }
            out.line(self.statement(action)?);
        }
        unchecked.into_iter().for_each(|array| out.line(self.check_indices(array)));
        for &action in &plan.refresh {
            out.line(self.statement(action)?);
        }
        for part in plan.parts.keys().filter(|&part| !self.finish_setup(part).is_empty()) {
            out.line(format!("{}::finish_setup();", self.parts[part].namespace));
        }
        out.line("outputs::create();");
        Ok(())
    }

    fn check_indices(&self, array: ArrayId) -> String {
        let column = self.plan.column(array);
        let (part, values, length) = (self.part_path(column.part), self.column_path(array), self.length(array, None));
        let (bound, name) = (column.bound.unwrap_or(0), label(array.index(), &column.name));
        format!("saltate::check_indices({part}, {values}, {length}, {bound}, {name});")
    }

    fn write_step(&mut self, out: &mut Writer) -> Result<(), Fault> {
        let has_several_clocks = self.plan.clocks.len() > 1;
        for tasks in self.plan.step.chunk_by(|a, b| a.clock == b.clock) {
            let clock = self.clock_path(tasks[0].clock);
            if has_several_clocks {
                out.open(format!("if ({clock}.is_due)"));
            }
            if tasks.iter().any(|task| !matches!(task.action, Action::Record(_) | Action::Clear { .. })) {
                out.line(format!("const saltate::Tick tick = {clock}.tick;"));
            }
            for task in tasks {
                if task.names.len() > 1 {
                    out.comment(&format!("In one loop: {}", task.names.join(", ")));
                }
                match task.action {
                    Action::Run { kernel, part, over: Over::All } if self.parts[part].sums.contains_key(&kernel) => {
                        out.line(self.sum_statement(part, kernel));
                    }
                    action => out.line(self.statement(action)?),
                }
            }
            if has_several_clocks {
                out.close();
            }
        }
        Ok(())
    }

    fn statement(&mut self, action: Action) -> Result<String, Fault> {
        let plan = self.plan;
        Ok(match action {
            Action::Create(part) => format!("{}::create(tick);", self.parts[part].namespace),
            Action::Clear { column, span: None } => {
                format!("saltate::clear({}, {});", self.column_path(column), self.length(column, None))
            }
            Action::Clear { column, span: Some(span) } => {
                format!("saltate::clear({} + {}, {});", self.column_path(column), span.start, span.range().len())
            }
            Action::Record(monitor) => format!("saltate::record(outputs::{});", self.monitors[monitor]),
            Action::FireGiven(event) => format!("saltate::fire_given({}, tick);", self.event_path(event)),
            Action::Run { kernel, part, over } => self.run_statement(kernel, part, over),
            Action::Fire { kernel, event } => {
                let function = self.kernel_path(plan.events[event].part, kernel, Form::Range, true);
                format!("saltate::fire({}, {function}, tick{});", self.event_path(event), self.cost(action, kernel))
            }
            Action::Deliver { kernel, pathway } => {
                let part = plan.pathways[pathway].synapses;
                let (namespace, name) = (self.parts[part].namespace.clone(), self.pathways[pathway].clone());
                if self.sorted.contains_key(&pathway) {
                    let function = self.function(part, kernel, Variant::Sorted(pathway));
                    return Ok(format!("saltate::deliver_sorted({namespace}::{name}, {namespace}::{function}, tick);"));
                }
                let form = if self.delivers_ranges(pathway) { Form::Range } else { Form::Set };
                let function = self.kernel_path(part, kernel, form, false);
                let cost = if form == Form::Range { self.cost(action, kernel) } else { String::new() };
                format!("saltate::deliver({namespace}::{name}, {function}, tick{cost});")
            }
            Action::Host(task) => {
                return Err(Fault::new(format!(
                    "`{}` is a host task, which a standalone C++ program has no host to run; \
                     remove it, set its `active` to false, or use the target `jit` from Rust or Python",
                    plan.host_tasks[task].name.escape_debug()
                )));
            }
        })
    }

    fn run_statement(&mut self, kernel: KernelId, part: PartId, over: Over) -> String {
        let cost = self.cost(Action::Run { kernel, part, over }, kernel);
        let (support, elements, form, cost) = match over {
            Over::Once => return format!("{}(tick);", self.kernel_path(part, kernel, Form::Once, false)),
            Over::All => ("run_all", self.part_path(part), Form::Range, &*cost),
            Over::Span(elements) => ("run_span", span(elements), Form::Range, &*cost),
            Over::Fired(event) => ("run_fired", self.event_path(event), Form::Set, ""),
            Over::Monitored(id) => {
                let records_all = matches!(self.plan.monitors[id].kind, MonitorKind::State { indices: None, .. });
                let form = if records_all { Form::Range } else { Form::Set };
                ("run_monitored", format!("outputs::{}", self.monitors[id]), form, "")
            }
        };
        format!("saltate::{support}({elements}, {}, tick{cost});", self.kernel_path(part, kernel, form, false))
    }

    fn sum_statement(&mut self, part: PartId, kernel: KernelId) -> String {
        let [by_cell, by_diagonal] = [Variant::Sum, Variant::Diagonal].map(|it| self.function(part, kernel, it));
        let code = &self.parts[part];
        let (namespace, side, cost) = (&code.namespace, side(code.sums[&kernel].side), self.cost_of(kernel));
        let kernels = format!("{{{namespace}::{by_cell}, {namespace}::{by_diagonal}}}");
        format!("saltate::run_sum({namespace}::self, {side}, {kernels}, tick, {cost});")
    }

    fn kernel_path(&mut self, part: PartId, kernel: KernelId, form: Form, selects: bool) -> String {
        let function = self.kernel_function(part, kernel, form, selects);
        format!("{}::{function}", self.parts[part].namespace)
    }

    /// The last argument of a call whose elements threads may share, or else nothing.
    fn cost(&self, action: Action, kernel: KernelId) -> String {
        // Threads divide a delivery by its targets, so it may write to those too.
        let is_delivery = matches!(action, Action::Deliver { .. });
        let local: &[Reach] = if is_delivery { &[Reach::Own, Reach::Target] } else { &[Reach::Own] };
        if !self.plan.effects(action).writes_only_at(local) {
            return String::new();
        }
        format!(", {}", self.cost_of(kernel))
    }

    fn cost_of(&self, kernel: KernelId) -> String {
        let kernel = &self.plan.kernels[kernel];
        let cost: u64 = kernel.insts[kernel.body_start..].iter().map(|inst| u64::from(inst.op.cost())).sum();
        format!("saltate::Cost{{{}}}", cost + kernel.arrays.len() as u64)
    }

    /// The text of `model/clocks.hpp`.
    pub fn clocks_header(&mut self) -> String {
        let mut inside = Writer::default();
        for (id, clock) in &self.plan.clocks {
            let value = match clock {
                Clock::Regular { dt } => format!("every({})", literal((*dt).into())),
                Clock::Listed(times) => {
                    let list = self.shared.data.list(&self.clocks[id], Storage::F64, times.iter().map(|&it| it.into()));
                    format!("at_times({list}, {})", times.len())
                }
            };
            inside.line(format!("inline saltate::Clock {} = saltate::{value};", self.clocks[id]));
        }
        inside.gap();
        inside.open("inline saltate::Clock* const all[] =");
        inside.list(self.clocks.values().map(|name| format!("&{name}")).chain(["nullptr".to_owned()]));
        inside.close_with("};");

        let mut out = Writer::default();
        out.line("// The clocks, in seconds. The kernels have their times built in, so they must not be changed here.");
        out.lines("#pragma once\n\n#include \"../saltate/runtime.hpp\"");
        if self.plan.clocks.values().any(|clock| clock.dt().is_none()) {
            out.line("#include \"shared.hpp\"");
        }
        out.namespace("model::clocks", &inside.finish());
        out.finish()
    }
}

/// What a clock is called in C++, such as `every_500us`.
pub fn clock_name(id: ClockId, clock: &Clock) -> String {
    match clock {
        _ if id == ClockId::MAIN => "model_dt".to_owned(),
        Clock::Regular { dt } => {
            let units = [(1.0, "s"), (1e3, "ms"), (1e6, "us"), (1e9, "ns")].map(|(scale, unit)| (dt * scale, unit));
            match units.iter().find(|(count, _)| (count / count.round() - 1.0).abs() < 1e-9) {
                Some((count, unit)) => format!("every_{count:.0}{unit}"),
                None => "own_dt".to_owned(),
            }
        }
        Clock::Listed(_) => "listed_times".to_owned(),
    }
}

/// The text of `settings.hpp`.
pub fn settings(settings: &ProjectSettings) -> String {
    let steps = settings.steps.map_or("saltate::no_steps".into(), |steps| steps.min(i64::MAX as u64).to_string());
    include_str!("../../templates/settings.hpp")
        .replace("@SEED@", &settings.seed.to_string())
        .replace("@STEPS@", &steps)
}
