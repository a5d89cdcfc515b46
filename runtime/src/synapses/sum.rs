//! Recognising a sum over synapses, and rewriting its kernel to run over the cells that it goes into.
//!
//! The *near* end of a synapse is the one whose total it adds to, and the *far* end is the other. The sum
//! `I_post += g*(tanh(v_pre) - v_post)` becomes
//!
//! ```text
//! for each far cell    far = tanh(v)
//! for each near cell   if present0 { I += g0*(far0 - v) }; if present1 { I += g1*(far1 - v) }; ...
//! ```
//!
//! So what depends on the far cell alone is computed once for each cell, and a total stays in a register for several
//! of its synapses. The arrays with a digit are the layers of an [`Ellpack`](super::ellpack::Ellpack).

use saltate_ir::{Access, ArrayDecl, ArrayId, Builder, Kernel, Op, Storage, Type, Unary, Usage, Value};
use saltate_plan::{Action, Effects, EntityRef, KernelId, Over, PartId, Plan, Reach, Resource, Start};

use crate::analysis::Analysis;
use crate::kernels::cost;
use crate::synapses::layout::sees_places;

/// The layers that one call adds.
pub(crate) const UNROLL: usize = 4;

/// A kernel that costs more than so many additions gains nothing from unrolling.
const MAX_UNROLLED_COST: usize = 24;

/// A value that depends on the far cell alone.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum FarValue {
    /// A column of 64-bit floats has it.
    Column(ArrayId),
    /// It is the output of [`Sum::far_kernel`] at this position.
    Computed(usize),
}

/// An array that each layer has.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum LayerArray {
    /// Whether a cell has a synapse in the layer.
    Presence,
    /// A column of the synapses.
    Column(ArrayId),
    /// One of [`Sum::far_values`].
    Far(usize),
}

/// The kernels for [`UNROLL`] layers.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Unrolled {
    pub any: KernelId,
    /// For layers in which every cell has a synapse.
    pub full: KernelId,
}

/// A kernel of a plan that adds to one end of each synapse, with the kernels that do so layer by layer.
#[derive(Clone, Debug)]
pub(crate) struct Sum {
    pub part: PartId,
    pub kernel: KernelId,
    pub total: ArrayId,
    /// The columns of the synapses' ends. The kernel need not read the far one.
    pub near_end: ArrayId,
    pub far_end: Option<ArrayId>,
    pub far_values: Vec<FarValue>,
    /// Its arrays are `far_inputs`, and then its outputs.
    pub far_kernel: Option<KernelId>,
    pub far_inputs: Vec<ArrayId>,
    /// The kernels for one layer and, unless it is costly, for several. Their arrays are the total, `inputs`, and then
    /// the `layer_arrays` of each layer. A full layer leaves out the first of those, which is its presence.
    pub layer_kernel: KernelId,
    pub unrolled_kernels: Option<Unrolled>,
    pub inputs: Vec<ArrayId>,
    pub layer_arrays: Vec<LayerArray>,
}

impl Sum {
    /// The columns that its layers are a copy of.
    pub fn copied_columns(&self) -> impl Iterator<Item = ArrayId> + '_ {
        self.layer_arrays.iter().filter_map(|array| if let LayerArray::Column(id) = array { Some(*id) } else { None })
    }

    pub fn computed_far_values(&self) -> usize {
        self.far_values.iter().filter(|value| matches!(value, FarValue::Computed(_))).count()
    }
}

/// The sums of a plan. Their kernels are appended to `extra`, which follows the plan's own.
pub(crate) fn find(plan: &Plan, analysis: &Analysis, extra: &mut Vec<Kernel>) -> Vec<Sum> {
    let mut sums = Vec::new();
    for (task, effects) in plan.step.iter().zip(&analysis.step) {
        if let Action::Run { kernel, part, over: Over::All } = task.action
            && let Some(rewriter) = Rewriter::new(plan, analysis, (part, kernel), effects)
        {
            sums.push(rewriter.rewrite(|kernel| {
                extra.push(kernel);
                KernelId::new(plan.kernels.len() + extra.len() - 1)
            }));
        }
    }
    sums
}

/// What a value of the kernel depends on.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Dependence {
    Uniform,
    FarCell,
    Synapse,
}

struct Rewriter<'a> {
    kernel: &'a Kernel,
    sum: Sum,
    dependences: Vec<Dependence>,
    /// The value of the kernel that each of the sum's far values is.
    far_values: Vec<Value>,
}

impl<'a> Rewriter<'a> {
    /// `None` unless the kernel is a sum.
    fn new(plan: &'a Plan, analysis: &Analysis, (part, id): (PartId, KernelId), effects: &Effects) -> Option<Self> {
        let kernel = &plan.kernels[id];
        let mut stores = kernel.insts.iter().filter(|inst| matches!(inst.op, Op::Store { .. }));
        let (Op::Store { array: total, index, .. }, None) = (stores.next()?.op, stores.next()) else { return None };
        let Op::Load(near_end, _) = kernel.inst(index).op else { return None };
        let mut by_element =
            kernel.arrays.iter().filter(|used| used.access == Access::Element).map(|used| used.decl.id);
        if !matches!(effects.get(Resource::Column(total))?.reach, Reach::Source | Reach::Target)
            || !kernel.calls.is_empty()
            || sees_places(plan, part, kernel)
            || by_element.clone().any(|column| analysis.is_written(column))
        {
            return None;
        }
        let is_source = |column: ArrayId| matches!(plan.column(column).start, Start::SourceIndex);
        let is_end = |column: ArrayId| is_source(column) || matches!(plan.column(column).start, Start::TargetIndex);
        let far_end = by_element.find(|&column| is_end(column) && is_source(column) != is_source(near_end));
        let sum = Sum {
            part,
            kernel: id,
            total,
            near_end,
            far_end,
            far_values: Vec::new(),
            far_kernel: None,
            far_inputs: Vec::new(),
            layer_kernel: id,
            unrolled_kernels: None,
            inputs: Vec::new(),
            layer_arrays: vec![LayerArray::Presence],
        };
        let mut rewriter = Self { kernel, sum, dependences: Vec::new(), far_values: Vec::new() };
        rewriter.classify();
        Some(rewriter)
    }

    fn is_end(&self, value: Value, end: Option<ArrayId>) -> bool {
        matches!(self.kernel.inst(value).op, Op::Load(column, _) if Some(column) == end)
    }

    /// Finds the dependence of each value, and the far values that the rest of the kernel reads.
    fn classify(&mut self) {
        for (value, inst) in self.kernel.values() {
            let operands = self.kernel.operands(value);
            let has = |dependence| operands.iter().any(|operand| self.dependences[operand.index()] == dependence);
            let dependence = match inst.op {
                _ if self.kernel.is_uniform(value) => Dependence::Uniform,
                Op::Load(_, index) if self.is_end(index, self.sum.far_end) => Dependence::FarCell,
                Op::Store { .. } => Dependence::Synapse,
                _ if has(Dependence::FarCell) && !has(Dependence::Synapse) => Dependence::FarCell,
                _ => Dependence::Synapse,
            };
            if dependence == Dependence::Synapse {
                self.far_values
                    .extend(operands.iter().filter(|it| self.dependences[it.index()] == Dependence::FarCell));
            }
            self.dependences.push(dependence);
        }
        self.far_values.sort_unstable();
        self.far_values.dedup();
    }

    fn rewrite(mut self, mut add: impl FnMut(Kernel) -> KernelId) -> Sum {
        for &value in &self.far_values {
            let far_value = match self.kernel.inst(value).op {
                Op::Load(column, at)
                    if self.is_end(at, self.sum.far_end) && self.decl(column).storage == Storage::F64 =>
                {
                    FarValue::Column(column)
                }
                _ => FarValue::Computed(self.sum.computed_far_values()),
            };
            self.sum.layer_arrays.push(LayerArray::Far(self.sum.far_values.len()));
            self.sum.far_values.push(far_value);
        }
        // Each load has its own entry in a table, so that one at the cell stays a plain vector load.
        let (mut inputs, mut far_inputs) = (Vec::new(), Vec::new());
        for (value, inst) in self.kernel.values() {
            let Op::Load(column, index) = inst.op else { continue };
            match self.dependences[value.index()] {
                _ if column == self.sum.total || column == self.sum.near_end => {}
                Dependence::Synapse if self.kernel.inst(index).op == Op::Element => {
                    if self.is_read_by_synapses(value) {
                        self.sum.layer_arrays.push(LayerArray::Column(column));
                    }
                }
                Dependence::Synapse => inputs.push(value),
                Dependence::FarCell => far_inputs.push(value),
                Dependence::Uniform => [&mut inputs, &mut far_inputs].into_iter().for_each(|list| list.push(value)),
            }
        }
        [self.sum.inputs, self.sum.far_inputs] = [&inputs, &far_inputs].map(|loads| self.columns_of(loads));
        if self.sum.computed_far_values() > 0 {
            self.sum.far_kernel = Some(add(self.far_kernel(&far_inputs)));
        }
        let layer_kernel = self.layer_kernel(&inputs, 1, false);
        if cost(&layer_kernel) <= MAX_UNROLLED_COST {
            let [any, full] = [false, true].map(|is_full| add(self.layer_kernel(&inputs, UNROLL, is_full)));
            self.sum.unrolled_kernels = Some(Unrolled { any, full });
        }
        self.sum.layer_kernel = add(layer_kernel);
        self.sum
    }

    fn is_read_by_synapses(&self, value: Value) -> bool {
        let mut readers = self.kernel.values().filter(|(it, _)| self.dependences[it.index()] == Dependence::Synapse);
        !self.is_end(value, self.sum.far_end)
            || readers.any(|(reader, _)| self.kernel.operands(reader).contains(&value))
    }

    fn columns_of(&self, loads: &[Value]) -> Vec<ArrayId> {
        let column =
            |&load: &Value| if let Op::Load(column, _) = self.kernel.inst(load).op { Some(column) } else { None };
        loads.iter().filter_map(column).collect()
    }

    fn decl(&self, column: ArrayId) -> &ArrayDecl {
        &self.kernel.arrays[self.kernel.slot(column).expect("the kernel uses it")].decl
    }

    /// A column at a position of a new kernel's table.
    fn decl_at(&self, column: ArrayId, position: usize) -> ArrayDecl {
        ArrayDecl { id: ArrayId::new(position), ..self.decl(column).clone() }
    }

    /// An array that is no column, at a position of a new kernel's table.
    fn new_decl(&self, name: &str, storage: Storage, position: usize) -> ArrayDecl {
        ArrayDecl { name: name.to_owned(), storage, ..self.decl_at(self.sum.total, position) }
    }

    fn finish(&self, builder: Builder, purpose: &str) -> Kernel {
        let usage = Usage { ranges: true, lists: false, ..Usage::default() };
        builder.finish(&format!("{}_{purpose}", self.kernel.name), usage)
    }

    /// `inputs` are the loads that its first arrays are for.
    fn far_kernel(&self, inputs: &[Value]) -> Kernel {
        let mut builder = Builder::new();
        let cell = builder.push(Op::Element);
        // The far end's index becomes the element.
        let mut new = vec![cell; self.kernel.insts.len()];
        for (value, inst) in self.kernel.values().filter(|(it, _)| self.dependences[it.index()] != Dependence::Synapse)
        {
            new[value.index()] = match (inst.op, inputs.binary_search(&value)) {
                (Op::Load(column, index), Ok(position)) => {
                    builder.load(&self.decl_at(column, position), new[index.index()])
                }
                _ => builder.copy(self.kernel, value, |operand| new[operand.index()]),
            };
        }
        for (value, far_value) in self.far_values.iter().zip(&self.sum.far_values) {
            if let FarValue::Computed(position) = far_value {
                let float = to_float_bits(&mut builder, new[value.index()]);
                builder.store(&self.new_decl("far", Storage::F64, inputs.len() + position), cell, float);
            }
        }
        self.finish(builder, "at_far_end")
    }

    /// `inputs` are the loads that the arrays after the total are for.
    fn layer_kernel(&self, inputs: &[Value], layers: usize, is_full: bool) -> Kernel {
        let layer_arrays = &self.sum.layer_arrays[usize::from(is_full)..];
        let mut builder = Builder::new();
        let (cell, total) = (builder.push(Op::Element), self.decl_at(self.sum.total, 0));
        for layer in 0..layers {
            let position = |array: LayerArray| {
                let position = layer_arrays.iter().position(|&it| it == array)?;
                Some(1 + inputs.len() + layer * layer_arrays.len() + position)
            };
            // The synapse's own index and that of its near end both become the element.
            let mut new = vec![cell; self.kernel.insts.len()];
            for (value, inst) in self.kernel.values() {
                new[value.index()] = match (inst.op, inputs.binary_search(&value)) {
                    _ if self.dependences[value.index()] == Dependence::FarCell => {
                        let far =
                            self.far_values.binary_search(&value).ok().and_then(|it| position(LayerArray::Far(it)));
                        let Some(far) = far else { continue };
                        let float = builder.load(&self.new_decl("far", Storage::F64, far), cell);
                        from_float_bits(&mut builder, float, inst.ty)
                    }
                    (Op::Load(column, index), Ok(input)) => {
                        builder.load(&self.decl_at(column, 1 + input), new[index.index()])
                    }
                    (Op::Load(column, _), _) if column == self.sum.total => builder.load(&total, cell),
                    (Op::Load(column, _), _) => match position(LayerArray::Column(column)) {
                        Some(position) => builder.load(&self.decl_at(column, position), cell),
                        None => cell,
                    },
                    (Op::Store { value, .. }, _) => {
                        let mut sum = new[value.index()];
                        if let Some(position) = position(LayerArray::Presence) {
                            let is_present = builder.load(&self.new_decl("present", Storage::Bool, position), cell);
                            let old = builder.load(&total, cell);
                            sum = builder.select(is_present, sum, old);
                        }
                        builder.store(&total, cell, sum)
                    }
                    _ => builder.copy(self.kernel, value, |operand| new[operand.index()]),
                };
            }
        }
        let purpose = match (layers, is_full) {
            (1, _) => "by_layer",
            (_, false) => "by_layers",
            (_, true) => "by_full_layers",
        };
        self.finish(builder, purpose)
    }
}

/// A value of any type as a float, which is only ever moved.
fn to_float_bits(builder: &mut Builder, value: Value) -> Value {
    if builder.ty(value) == Type::Float {
        return value;
    }
    let integer = builder.cast(value, Type::Integer);
    builder.unary(Unary::FromBits, integer)
}

fn from_float_bits(builder: &mut Builder, float: Value, ty: Type) -> Value {
    if ty == Type::Float {
        return float;
    }
    let integer = builder.unary(Unary::ToBits, float);
    builder.cast(integer, ty)
}
