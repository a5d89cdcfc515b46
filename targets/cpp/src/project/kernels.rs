//! The functions of a part that run its kernels.

use saltate_ir::{Access, ArrayUse, Fault, Kernel};
use saltate_plan::{Action, KernelId, PartId, PathwayId};

use super::Generator;
use super::columns::rules_of;
use crate::code::{Form, Loop, Names, Place, Scope, Writer, cell_type};

/// A kernel in one of the forms in which it is called.
#[derive(Clone)]
pub struct KernelFunction {
    pub kernel: KernelId,
    form: Form,
    selects: bool,
    /// The pathway whose sorted copies it reads in place of the synapses' columns.
    sorted_by: Option<PathwayId>,
    name: String,
}

impl Generator<'_> {
    /// The name of a function that the part will have.
    pub fn kernel_function(&mut self, part: PartId, kernel: KernelId, form: Form, selects: bool) -> String {
        self.add_function(part, KernelFunction { kernel, form, selects, sorted_by: None, name: String::new() })
    }

    /// The same for the function that `saltate::deliver_sorted` calls.
    pub fn sorted_function(&mut self, pathway: PathwayId, kernel: KernelId) -> String {
        let function =
            KernelFunction { kernel, form: Form::Range, selects: false, sorted_by: Some(pathway), name: String::new() };
        self.add_function(self.plan.pathways[pathway].synapses, function)
    }

    fn add_function(&mut self, part: PartId, function: KernelFunction) -> String {
        let (code, key) = (&mut self.parts[part], |it: &KernelFunction| (it.kernel, it.form, it.selects, it.sorted_by));
        if let Some(known) = code.kernels.iter().find(|it| key(it) == key(&function)) {
            return known.name.clone();
        }
        let whole = &self.plan.kernels[function.kernel].name;
        let own = whole.strip_prefix(&self.plan.parts[part].name).and_then(|rest| rest.strip_prefix('.'));
        let name = code.names.fresh(own.unwrap_or(whole));
        code.kernels.push(KernelFunction { name: name.clone(), ..function });
        name
    }

    /// Writes a function's definition, and returns its declaration.
    pub fn write_kernel(&mut self, part: PartId, function: &KernelFunction, out: &mut Writer) -> Result<String, Fault> {
        let kernel = &self.labelled(function.kernel);
        let (mut names, mut pointers, mut places) = (Names::default(), Vec::new(), Vec::new());
        let copies = function.sorted_by.map_or(&[][..], |pathway| &self.sorted[&pathway]);
        for used in &kernel.arrays {
            let column = match copies.iter().find(|(column, _)| *column == used.decl.id) {
                Some((_, due)) => format!("{}::{due}", self.parts[part].namespace),
                None => self.column_path(used.decl.id),
            };
            if used.access == Access::Shared && !used.written {
                places.push(Place::Array(column));
                continue;
            }
            // A local pointer is one that the compiler knows no store to change.
            let (name, constness) = (names.fresh(&used.decl.name), if used.written { "" } else { "const " });
            pointers.push(format!("{constness}{}* const {name} = {column};", cell_type(used.decl.storage)));
            places.push(Place::Array(name));
        }
        let is_group = self.plan.synapses(part).is_none();
        let [element, tick] = [if is_group { "i" } else { "n" }, "tick"].map(|name| names.fresh(name));
        let mut scope = Scope { names, places, element, step: format!("{tick}.step"), seed: format!("{tick}.seed") };
        let code = Loop::new(kernel, function.form, function.selects, &mut scope, &mut self.shared)?;

        let mut parameters = code.elements.clone();
        let uses_tick = code.used.step || code.used.seed;
        parameters.push(if uses_tick { format!("saltate::Tick {tick}") } else { "saltate::Tick".into() });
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
        for rule in rules_of(self.plan, part) {
            if rule.rows == id {
                return "For each row of a rule, its candidates and how they are sampled.";
            } else if rule.eligible == Some(id) {
                return "Selects the cells that any row may connect to.";
            } else if rule.filter == Some(id) {
                return "Selects among the candidates of the row `tick.step`.";
            } else if rule.expansion.is_some_and(|it| it.kernel == id) {
                return "For each candidate of the row `tick.step`, the other end and the number of its synapses.";
            }
        }
        if self.plan.refresh.iter().copied().filter_map(Action::kernel).any(|kernel| kernel == id) {
            return "Computes ahead what the steps need. Run it again after changing what it reads.";
        }
        ""
    }
}
