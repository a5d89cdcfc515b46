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
    /// The same sum as a loop over one synapse of each cell of a band.
    Diagonal,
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
        if variant == Variant::Diagonal {
            wanted += "_by_diagonal";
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
            Variant::Sum | Variant::Diagonal => {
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
        // A diagonal finds the cells at its near and its far end by adding an offset to the element.
        let position = (function.variant == Variant::Diagonal).then(|| names.fresh("n"));
        let mut offsets = [String::new(), String::new()];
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
            if let Some(position) = &position
                && let Some(is_far) = self.parts[part].sums[&function.kernel].is_far_end(self.plan, used.decl.id)
            {
                let offset = &mut offsets[usize::from(is_far)];
                if offset.is_empty() {
                    *offset = names.fresh(&format!("{name}_offset"));
                }
                places.push(Place::Parameter(format!("({position} + {offset})")));
                continue;
            }
            let is_due = matches!(function.variant, Variant::Sorted(_)) && used.access == Access::Element;
            let ty = if is_due { self.due_type(used.decl.id) } else { cell_type(used.decl.storage) };
            // A local pointer is one that the compiler knows no store to change.
            pointers.push(format!("{constness}{ty}* const {name} = {column};"));
            if sum.is_some() && used.written {
                (totals, total) = (name, names.fresh("total"));
                places.push(Place::Parameter(total.clone()));
            } else {
                places.push(Place::Array(name));
            }
        }
        let is_group = self.plan.synapses(part).is_none();
        let element = position.unwrap_or_else(|| names.fresh(if is_group { "i" } else { "n" }));
        let tick = names.fresh("tick");
        let mut scope = Scope { names, places, element, step: format!("{tick}.step"), seed: format!("{tick}.seed") };
        let (form, selects) = match function.variant {
            Variant::Plain { form, selects } => (form, selects),
            Variant::Sorted(_) | Variant::Sum | Variant::Diagonal => (Form::Range, false),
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
        if function.variant == Variant::Diagonal {
            parameters.extend(offsets.map(|name| format!("int64_t {name}").trim_end().to_owned()));
        }
        let uses_tick = code.used.step || code.used.seed;
        parameters.push(if uses_tick { format!("saltate::Tick {tick}") } else { "saltate::Tick".into() });
        parameters.extend(code.selected.clone());
        let signature = format!("{} {}({})", code.result_type(), function.name, parameters.join(", "));
        out.gap();
        out.comment(match function.variant {
            Variant::Diagonal => {
                "The same sum for one synapse of each of some cells, whose far ends are consecutive too."
            }
            _ => self.purpose(part, function.kernel),
        });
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
