//! `model/outputs.hpp` and `model/outputs.cpp`: the monitors, and the variables that are written at the end.

use saltate_ir::ArrayId;
use saltate_plan::{EntityRef, MonitorId, MonitorKind, PartId, Role};

use super::{Generator, label, span};
use crate::code::{Writer, string_literal};

impl Generator<'_> {
    /// The texts of the header and of the source.
    ///
    /// Where two names would be one file, the first keeps its name, so the order is that of `saltate run`.
    pub fn output_files(&mut self) -> (String, String) {
        let (mut declarations, mut definitions) = (Writer::default(), Writer::default());
        for name in self.monitors.values() {
            declarations.line(format!("extern saltate::Monitor* {name};"));
            definitions.line(format!("saltate::Monitor* {name};"));
        }
        declarations.gap();
        declarations.line("void create();");
        definitions.gap();
        definitions.open("SALTATE_COLD void create()");
        for part in self.plan.parts.keys() {
            definitions.gap();
            self.write_final(part, &mut definitions);
        }
        for monitor in self.plan.monitors.keys() {
            definitions.gap();
            self.write_monitor(monitor, &mut definitions);
        }
        definitions.close();

        let title = "// The monitors, and the variables that are written after the last step.";
        let (mut header, mut source) = (Writer::default(), Writer::default());
        header.lines(&format!("{title}\n#pragma once\n\n#include \"../saltate/runtime.hpp\""));
        header.namespace("model::outputs", &declarations.finish());
        source.lines(&format!("{title}\n#include \"outputs.hpp\"\n\n#include \"clocks.hpp\""));
        self.parts.values().for_each(|part| source.line(format!("#include \"{}.hpp\"", part.namespace)));
        source.line("#include \"shared.hpp\"");
        source.namespace("model::outputs", &definitions.finish());
        (header.finish(), source.finish())
    }

    fn write_final(&self, id: PartId, out: &mut Writer) {
        let (part, synapses) = (self.part_path(id), self.plan.synapses(id));
        if let Some(synapses) = synapses {
            out.line(format!("saltate::keep_ends({part}, {}, {});", synapses.first_source, synapses.first_target));
        }
        for &array in &self.parts[id].columns {
            let column = self.plan.column(array);
            let is_end = synapses.is_some() && ["i", "j"].contains(&&*column.name);
            if column.role == Role::Variable && !is_end {
                out.line(format!("saltate::keep_final({part}, {});", self.variable(&column.name, array)));
            }
        }
    }

    fn write_monitor(&mut self, id: MonitorId, out: &mut Writer) {
        let (monitor, name) = (&self.plan.monitors[id], self.monitors[id].clone());
        let (label, clock) = (label(id.index(), &monitor.name), self.clock_path(monitor.clock));
        let call = match &monitor.kind {
            MonitorKind::State { indices, every } => {
                let (part, every) = (self.part_path(monitor.part), (*every).min(i64::MAX as u64));
                let elements = indices.as_ref().map_or(String::new(), |indices| {
                    format!(", {}, {}", self.indices(monitor.part, "recorded", indices.iter().copied()), indices.len())
                });
                format!("state_monitor({label}, {part}, {clock}, {every}{elements})")
            }
            MonitorKind::Event { event, span: elements } => {
                format!("event_monitor({label}, {}, {clock}, {})", self.event_path(*event), span(*elements))
            }
            MonitorKind::Rate { event, span: elements } => {
                format!("rate_monitor({label}, {}, {clock}, {})", self.event_path(*event), span(*elements))
            }
        };
        out.line(format!("{name} = saltate::{call};"));
        for (variable, array) in &monitor.variables {
            out.line(format!("saltate::add_variable({name}, {});", self.variable(variable, *array)));
        }
    }

    /// The arguments that describe an output: its name, its unit, its column and the column's length.
    fn variable(&self, name: &str, array: ArrayId) -> String {
        let [name, unit] = [name, &self.plan.column(array).unit].map(string_literal);
        format!("{name}, {unit}, {}, {}", self.column_path(array), self.length(array, None))
    }
}
