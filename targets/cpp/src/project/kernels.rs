//! The functions of a part that run its kernels.

use saltate_ir::{Access, ArrayUse, Fault, Kernel};
use saltate_plan::{Action, Connect, KernelId, PartId, PartKind, Synapses};

use super::Generator;
use crate::code::{Form, Loop, Names, Place, Scope, Writer, cell_type};

/// A kernel in one of the forms in which it is called.
#[derive(Clone)]
pub struct KernelFunction {
    pub kernel: KernelId,
    form: Form,
    selects: bool,
    name: String,
}

impl Generator<'_> {
    /// The name of a function that the part will have.
    pub fn kernel_function(&mut self, part: PartId, kernel: KernelId, form: Form, selects: bool) -> String {
        let code = &mut self.parts[part];
        if let Some(known) = code.kernels.iter().find(|it| (it.kernel, it.form, it.selects) == (kernel, form, selects))
        {
            return known.name.clone();
        }
        let whole = &self.plan.kernels[kernel].name;
        let own = whole.strip_prefix(&self.plan.parts[part].name).and_then(|rest| rest.strip_prefix('.'));
        let name = code.names.fresh(own.unwrap_or(whole));
        code.kernels.push(KernelFunction { kernel, form, selects, name: name.clone() });
        name
    }

    /// Writes a function's definition, and returns its declaration.
    pub fn write_kernel(&mut self, part: PartId, function: &KernelFunction, out: &mut Writer) -> Result<String, Fault> {
        let kernel = &self.labelled(function.kernel);
        let (mut names, mut pointers, mut places) = (Names::default(), Vec::new(), Vec::new());
        for used in &kernel.arrays {
            let column = self.column_path(used.decl.id);
            if used.access == Access::Shared && !used.written {
                places.push(Place::Array(column));
                continue;
            }
            // A local pointer is one that the compiler knows no store to change.
            let (name, constness) = (names.fresh(&used.decl.name), if used.written { "" } else { "const " });
            pointers.push(format!("{constness}{}* const {name} = {column};", cell_type(used.decl.storage)));
            places.push(Place::Array(name));
        }
        let is_group = matches!(self.plan.parts[part].kind, PartKind::Group(_));
        let [element, clock] = [if is_group { "i" } else { "n" }, "clock"].map(|name| names.fresh(name));
        let mut scope = Scope { names, places, element, step: format!("{clock}.step"), seed: format!("{clock}.seed") };
        let code = Loop::new(kernel, function.form, function.selects, &mut scope, &mut self.shared)?;

        let mut parameters = code.elements.clone();
        let uses_clock = code.used.step || code.used.seed;
        parameters.push(if uses_clock { format!("saltate::Clock {clock}") } else { "saltate::Clock".into() });
        parameters.extend(code.selected.clone());
        let signature = format!("{} {}({})", code.result_type(), function.name, parameters.join(", "));
        out.gap();
        out.comment(self.purpose(part, function.kernel));
        out.open(format!("{}{signature}", code.attribute));
        pointers.iter().for_each(|pointer| out.line(pointer));
        out.gap();
        out.lines(&code.statements);
        out.close();
        Ok(signature + ";")
    }

    /// A kernel whose arrays have the names of their labels.
    fn labelled(&self, kernel: KernelId) -> Kernel {
        let mut kernel = self.plan.kernels[kernel].clone();
        for ArrayUse { decl, .. } in &mut kernel.arrays {
            let label = &self.labels[decl.id.index()];
            if label.name != self.plan.columns[decl.id.index()].name {
                decl.name.clone_from(&label.name);
            }
        }
        kernel
    }

    /// What a kernel is for, if it stands for no statement of the model.
    fn purpose(&self, part: PartId, id: KernelId) -> &'static str {
        let refreshes = |action: &Action| matches!(*action, Action::Run { kernel, .. } if kernel == id);
        let rule = match &self.plan.parts[part].kind {
            PartKind::Synapses(Synapses { connect: Connect::Rule(rule), .. }) => Some(rule),
            _ => None,
        };
        match rule {
            Some(rule) if rule.rows == id => "For each source, the targets that are candidates, and their probability.",
            Some(rule) if rule.eligible == Some(id) => "Selects the targets that any source may connect to.",
            Some(rule) if rule.filter == Some(id) => "Selects among the candidates of the source `clock.step`.",
            _ if self.plan.refresh.iter().any(refreshes) => {
                "Computes ahead what the steps need. Run it again after changing what it reads."
            }
            _ => "",
        }
    }
}
