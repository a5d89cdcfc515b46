//! The header and the source of a group or a set of synapses.

use std::collections::BTreeSet;

use saltate_ir::{ArrayId, Fault};
use saltate_plan::{PartId, PartKind};

use super::Generator;
use crate::code::{Writer, cell_type, comment};

impl Generator<'_> {
    /// The texts of a part's header and of its source.
    pub fn part_files(&mut self, id: PartId) -> Result<(String, String), Fault> {
        let (plan, part) = (self.plan, &self.plan.parts[id]);
        let (mut declarations, mut definitions) = (Writer::default(), Writer::default());
        declarations.line("extern saltate::Part* self;");
        definitions.line("saltate::Part* self;");
        let events = self.parts[id].events.iter().map(|&event| ("Event", &self.events[event]));
        let pathways = self.parts[id].deliveries.iter().map(|&(pathway, _)| ("Pathway", &self.pathways[pathway]));
        for (ty, name) in events.chain(pathways) {
            declarations.line(format!("extern saltate::{ty}* {name};"));
            definitions.line(format!("saltate::{ty}* {name};"));
        }
        declarations.gap();
        let define = |column: ArrayId| {
            format!("{}* {};", cell_type(plan.columns[column.index()].storage), self.columns[column.index()])
        };
        let width = self.parts[id].columns.iter().map(|&column| define(column).len()).max().unwrap_or(0);
        for &column in &self.parts[id].columns {
            let definition = define(column);
            declarations.line(format!("extern {definition:width$}  {}", comment(&self.labels[column.index()].comment)));
            definitions.line(definition);
        }

        for (column, due) in self.parts[id].deliveries.iter().filter_map(|(it, _)| self.sorted.get(it)).flatten() {
            let note =
                comment(&format!("`{}` of the synapses that are due, in their order", self.columns[column.index()]));
            definitions.line(format!("static const {}* {due};  {note}", self.due_type(*column)));
        }
        for copy in &self.parts[id].sum_copies {
            definitions.line(format!("static const {}* {};", cell_type(plan.column(copy.column).storage), copy.name));
        }

        declarations.gap();
        declarations.line("void create(saltate::Tick tick);");
        self.write_create(id, &mut definitions)?;
        let finish = self.finish_setup(id);
        if !finish.is_empty() {
            declarations.line("void finish_setup();");
            definitions.gap();
            definitions.open("SALTATE_COLD void finish_setup()");
            finish.iter().for_each(|statement| definitions.line(statement));
            definitions.close();
        }

        let mut included = BTreeSet::from([id]);
        definitions.lines("\nSALTATE_EXACT_BEGIN");
        for function in self.parts[id].kernels.clone() {
            declarations.line(self.write_kernel(id, &function, &mut definitions)?);
            included.extend(
                plan.kernels[function.kernel].arrays.iter().map(|used| plan.columns[used.decl.id.index()].part),
            );
        }
        definitions.lines("\nSALTATE_EXACT_END");
        let title = match &part.kind {
            PartKind::Group { size } => format!("The group `{}`, of size {size}.", part.name),
            PartKind::Synapses(synapses) => {
                included.extend([synapses.source, synapses.target]);
                let [source, target] = [synapses.source, synapses.target].map(|end| &plan.parts[end].name);
                format!("The synapses `{}`, from `{source}` to `{target}`.", part.name)
            }
        };

        let namespace = format!("model::{}", self.parts[id].namespace);
        let (mut header, mut source) = (Writer::default(), Writer::default());
        header.comment(&format!("{title} All values are in SI units."));
        header.lines("#pragma once\n\n#include \"../saltate/runtime.hpp\"");
        header.namespace(&namespace, &declarations.finish());
        source.comment(&title);
        if !part.description.is_empty() {
            source.line("//");
            part.description.iter().flat_map(|text| text.lines()).for_each(|line| source.comment(&format!("  {line}")));
        }
        included.iter().for_each(|&part| source.line(format!("#include \"{}.hpp\"", self.parts[part].namespace)));
        source.line("#include \"shared.hpp\"");
        source.namespace(&namespace, &definitions.finish());
        Ok((header.finish(), source.finish()))
    }
}
