//! The functions of a part that run its kernels.

use std::collections::BTreeSet;

use saltate_ir::{Access, ArrayId, ArrayUse, Fault, Kernel, Op};
use saltate_plan::{Action, KernelId, PartId, PathwayId};

use super::Generator;
use super::columns::rules_of;
use super::connect::side;
use crate::code::{Form, Loop, Names, Place, Scope, Writer, cell_type};

/// A kernel in one of the forms in which it is called.
#[derive(Clone)]
pub struct KernelFunction {
    pub kernel: KernelId,
    variant: Variant,
    name: String,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Variant {
    /// A loop over elements, which may select some of them.
    Plain { form: Form, selects: bool },
    /// A loop over the synapses that are due on a pathway, which reads that pathway's sorted copies.
    Sorted(PathwayId),
    /// A loop over cells, with one over the synapses of each.
    Sum,
}

/// The columns that a kernel reads at its element, if it could read sorted copies of them instead.
///
/// It then no longer knows the element's number, so it must use that for nothing but reading columns that are not
/// `changing`.
pub fn copyable_columns(kernel: &Kernel, changing: &BTreeSet<ArrayId>) -> Option<Vec<ArrayId>> {
    // A function in C++ keys its random numbers by the element.
    if !kernel.calls.is_empty() {
        return None;
    }
    let own = kernel.arrays.iter().filter(|used| used.access == Access::Element).map(|used| used.decl.id);
    let columns: Vec<ArrayId> = own.filter(|column| !changing.contains(column)).collect();
    for (value, inst) in kernel.values() {
        let uses_number = kernel.operands(value).iter().any(|&operand| kernel.inst(operand).op == Op::Element);
        if uses_number && !matches!(inst.op, Op::Load(array, _) if columns.binary_search(&array).is_ok()) {
            return None;
        }
    }
    Some(columns)
}

impl Generator<'_> {
    /// The name of a function that the part will have.
    pub fn kernel_function(&mut self, part: PartId, kernel: KernelId, form: Form, selects: bool) -> String {
        self.function(part, kernel, Variant::Plain { form, selects })
    }

    /// The same for any variant.
    pub fn function(&mut self, part: PartId, kernel: KernelId, variant: Variant) -> String {
        let code = &mut self.parts[part];
        if let Some(known) = code.kernels.iter().find(|it| (it.kernel, it.variant) == (kernel, variant)) {
            return known.name.clone();
        }
        let whole = &self.plan.kernels[kernel].name;
        let own = whole.strip_prefix(&self.plan.parts[part].name).and_then(|rest| rest.strip_prefix('.'));
        let mut wanted = own.unwrap_or(whole).trim_end_matches(|letter: char| !letter.is_alphanumeric()).to_owned();
        if code.columns.iter().any(|&column| self.plan.column(column).name == wanted) {
            wanted.insert_str(0, "set_");
        } else if matches!(variant, Variant::Plain { form: Form::Set, selects: true }) {
            wanted += "_listed";
        }
        let name = code.names.fresh(&wanted);
        code.kernels.push(KernelFunction { kernel, variant, name: name.clone() });
        name
    }

    /// What a function reads for a column: the column, or a sorted copy of it.
    fn column_for(&self, part: PartId, function: &KernelFunction, column: ArrayId) -> String {
        let code = &self.parts[part];
        let copy = match function.variant {
            Variant::Plain { .. } => None,
            Variant::Sorted(pathway) => self.sorted[&pathway].iter().find(|it| it.0 == column).map(|it| &it.1),
            Variant::Sum => {
                let sum = &code.sums[&function.kernel];
                let copy = code.sum_copies.iter().find(|it| (it.column, it.side) == (column, sum.side));
                copy.filter(|_| sum.columns.contains(&column)).map(|it| &it.name)
            }
        };
        copy.map_or_else(|| self.column_path(column), |name| format!("{}::{name}", code.namespace))
    }

    /// Writes a function's definition, and returns its declaration.
    pub fn write_kernel(&mut self, part: PartId, function: &KernelFunction, out: &mut Writer) -> Result<String, Fault> {
        let kernel = &self.labelled(function.kernel);
        let (mut names, mut pointers, mut places) = (Names::default(), Vec::new(), Vec::new());
        let sum = (function.variant == Variant::Sum).then(|| self.parts[part].sums[&function.kernel].clone());
        // The names that the loop over cells needs.
        let (mut cell, mut totals, mut total) = (String::new(), String::new(), String::new());
        for used in &kernel.arrays {
            let column = self.column_for(part, function, used.decl.id);
            if used.access == Access::Shared && !used.written {
                places.push(Place::Array(column));
                continue;
            }
            let (name, constness) = (names.fresh(&used.decl.name), if used.written { "" } else { "const " });
            if sum.as_ref().is_some_and(|sum| sum.end == used.decl.id) {
                places.push(Place::Parameter(name.clone()));
                cell = name;
                continue;
            }
            // A local pointer is one that the compiler knows no store to change.
            pointers.push(format!("{constness}{}* const {name} = {column};", cell_type(used.decl.storage)));
            if sum.is_some() && used.written {
                (totals, total) = (name, names.fresh("total"));
                places.push(Place::Parameter(total.clone()));
            } else {
                places.push(Place::Array(name));
            }
        }
        let is_group = self.plan.synapses(part).is_none();
        let [element, tick] = [if is_group { "i" } else { "n" }, "tick"].map(|name| names.fresh(name));
        let mut scope = Scope { names, places, element, step: format!("{tick}.step"), seed: format!("{tick}.seed") };
        let (form, selects) = match function.variant {
            Variant::Plain { form, selects } => (form, selects),
            Variant::Sorted(_) | Variant::Sum => (Form::Range, false),
        };
        let code = Loop::new(kernel, form, selects, &mut scope, &mut self.shared)?;

        let (mut parameters, mut statements) = (code.elements.clone(), Writer::default());
        if let Some(sum) = &sum {
            let [first, last, starts] = ["first_cell", "end_cell", "starts"].map(|name| scope.names.fresh(name));
            let ([begin, end], ty) = (&code.bounds, cell_type(self.plan.column(sum.total).storage));
            parameters = vec![format!("int64_t {first}"), format!("int64_t {last}")];
            let rows = format!("saltate::row_starts({}, {})", self.part_path(part), side(sum.side));
            pointers.push(format!("const uint32_t* const {starts} = {rows};"));
            statements.open(format!("for (int64_t {cell} = {first}; {cell} < {last}; ++{cell})"));
            statements.line(format!("const int64_t {begin} = {starts}[{cell}], {end} = {starts}[{cell} + 1];"));
            statements.line(format!("{ty} {total} = {totals}[{cell}];"));
            statements.lines(&code.statements);
            statements.line(format!("{totals}[{cell}] = {total};"));
            statements.close();
        } else {
            statements.lines(&code.statements);
        }
        let uses_tick = code.used.step || code.used.seed;
        parameters.push(if uses_tick { format!("saltate::Tick {tick}") } else { "saltate::Tick".into() });
        parameters.extend(code.selected.clone());
        let signature = format!("{} {}({})", code.result_type(), function.name, parameters.join(", "));
        out.gap();
        out.comment(self.purpose(part, function.kernel));
        out.open(format!("{}{signature}", code.attribute));
        pointers.iter().for_each(|pointer| out.line(pointer));
        out.gap();
        out.lines(&statements.finish());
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
