//! The statements of a kernel. A value that is used once is folded into its user, up to a readable length.

use rustc_hash::FxHashMap;
use saltate_ir::{
    Access, ArrayId, ArrayUse, Binary, CallId, Fault, Inst, Kernel, Math2, Op, Scalar, Storage, Type, Unary, Value,
};

use super::expression::Expression;
use super::layout::{self, Fission, Item, Layout};
use super::names::{Names, is_identifier};
use super::text::{Writer, cell_type, value_type};
use super::{Shared, math};

/// An expression that is longer than this gets a name, which also bounds how deeply any is nested.
const MAX_FOLDED_LENGTH: usize = 48;

/// How the code reaches one of a kernel's arrays.
#[derive(Clone)]
pub enum Place {
    /// Through something that can be indexed.
    Array(String),
    /// It is a parameter of a scalar function.
    Parameter(String),
    /// It is a result of a scalar function.
    Result,
}

/// What surrounds a kernel's code.
pub struct Scope {
    pub names: Names,
    /// For each of the kernel's arrays, in their order.
    pub places: Vec<Place>,
    pub element: String,
    pub step: String,
    pub seed: String,
}

/// What the code has used of its scope.
#[derive(Clone, Copy, Default)]
pub struct Used {
    pub element: bool,
    pub step: bool,
    pub seed: bool,
}

pub struct Body<'a> {
    kernel: &'a Kernel,
    pub layout: Layout<'a>,
    pub scope: &'a mut Scope,
    shared: &'a mut Shared,
    expressions: Vec<Option<Expression>>,
    /// The values that are stored, each with an array that it goes to.
    stored: FxHashMap<Value, ArrayId>,
    /// How often each value is used as an index.
    index_uses: FxHashMap<Value, u32>,
    pub used: Used,
    /// The position of the element in its block.
    pub lane: String,
    /// The declarations of the arrays that carry values from one loop over a block to another.
    pub carriers: Vec<String>,
    /// What is stored to each [`Place::Result`].
    pub results: Vec<(ArrayId, String)>,
}

impl<'a> Body<'a> {
    pub fn new(kernel: &'a Kernel, fission: Fission, scope: &'a mut Scope, shared: &'a mut Shared) -> Self {
        let stored =
            |inst: &Inst| if let Op::Store { array, value, .. } = inst.op { Some((value, array)) } else { None };
        let mut index_uses = FxHashMap::default();
        for inst in &kernel.insts {
            if let Op::Load(_, index) | Op::Store { index, .. } = inst.op {
                *index_uses.entry(index).or_default() += 1;
            }
        }
        Self {
            kernel,
            index_uses,
            stored: kernel.insts.iter().filter_map(stored).collect(),
            layout: Layout::new(kernel, fission),
            scope,
            shared,
            expressions: vec![None; kernel.insts.len()],
            used: Used::default(),
            lane: String::new(),
            carriers: Vec::new(),
            results: Vec::new(),
        }
    }

    /// Writes all the statements, for one element.
    pub fn write_all(&mut self, out: &mut Writer) -> Result<(), Fault> {
        self.write(&[&self.layout.prologue[..], &self.layout.body].concat(), out)
    }

    pub fn write(&mut self, items: &[Item], out: &mut Writer) -> Result<(), Fault> {
        let mut last_comment = "";
        for item in items {
            match *item {
                Item::Value(value) => self.write_value(value, out)?,
                Item::Notes(value) => {
                    for &note in &self.layout.notes[&value] {
                        if note.text != last_comment {
                            out.comment(&note.text);
                            last_comment = &note.text;
                        }
                    }
                }
            }
        }
        Ok(())
    }

    /// How a value that has been written is referred to.
    pub fn refer(&mut self, value: Value) -> Expression {
        match self.kernel.inst(value).op {
            Op::Step => self.used.step = true,
            Op::Seed => self.used.seed = true,
            Op::Element => self.used.element = true,
            _ => {}
        }
        self.expressions[value.index()].clone().expect("an operand is written before its user")
    }

    pub fn operands(&mut self, value: Value) -> Vec<Expression> {
        layout::operands(self.kernel, value).map(|operand| self.refer(operand)).collect()
    }

    /// Gives a value a place in an array over the block, and returns that place.
    pub fn carry(&mut self, value: Value) -> String {
        let (name, ty) = (self.name(value), self.kernel.inst(value).ty);
        // Values of one width vectorise best.
        self.carriers.push(format!("{} {name}[saltate::block];", value_type(ty.max(Type::Integer))));
        let place = format!("{name}[{}]", self.lane);
        let text = if ty == Type::Boolean { format!("({place} != 0)") } else { place.clone() };
        self.expressions[value.index()] = Some(Expression::atom(text));
        place
    }

    fn write_value(&mut self, value: Value, out: &mut Writer) -> Result<(), Fault> {
        let inst = self.kernel.inst(value);
        if let Op::Store { array, index, value: stored } = inst.op {
            self.write_store(array, index, stored, out);
            return Ok(());
        }
        let expression = self.expression(value)?;
        let (uses, is_live_out) = (self.layout.uses[value.index()], self.layout.is_live_out[value.index()]);
        let is_folded = uses == 1
            && !(is_live_out || self.layout.is_pinned[value.index()] || self.needs_a_name(inst.op))
            && (expression.text.len() <= MAX_FOLDED_LENGTH || self.stored.contains_key(&value));
        if is_folded || self.is_free(value) {
            self.expressions[value.index()] = Some(expression);
        } else if is_live_out && !self.kernel.is_uniform(value) {
            out.line(format!("{} = {};", self.carry(value), expression.text));
        } else {
            let (name, attribute) = (self.name(value), if uses == 0 { "[[maybe_unused]] " } else { "" });
            out.line(format!("{attribute}const {} {name} = {};", value_type(inst.ty), expression.text));
            self.expressions[value.index()] = Some(Expression::atom(name));
        }
        Ok(())
    }

    /// Whether a value is short, the same wherever it stands, and costs nothing to say again.
    fn is_free(&self, value: Value) -> bool {
        match self.kernel.inst(value).op {
            Op::Constant(_) | Op::Element | Op::Step | Op::Seed => true,
            Op::Load(array, _) => match self.array(array) {
                (_, Place::Parameter(_)) => true,
                (used, _) => {
                    let uses = self.layout.uses[value.index()];
                    // A narrow cell needs no widening where it is only an index.
                    let fits = used.decl.storage.bytes() == 8 || self.index_uses.get(&value) == Some(&uses);
                    fits && used.access == Access::Element && !used.written && uses > 0
                }
            },
            _ => false,
        }
    }

    fn noted_name(&self, value: Value) -> Option<String> {
        let notes = self.layout.notes.get(&value)?;
        // The algebra may have moved a subexpression's scale and offset into its users. What is left is its core.
        let core = |text: &str| Some(format!("{}_core", text.split_once(" = ").filter(|it| is_identifier(it.0))?.0));
        notes.iter().find_map(|note| note.name.clone()).or_else(|| notes.iter().find_map(|note| core(&note.text)))
    }

    /// A name for a value that many kernels compute, and that has none in the model.
    fn usual_name(&self, value: Value) -> Option<&'static str> {
        match self.kernel.inst(value).op {
            Op::Unary(Unary::ToFloat, step) if matches!(self.kernel.inst(step).op, Op::Step) => Some("step_number"),
            Op::Math2(Math2::Random, ..) if self.kernel.is_uniform(value) => Some("random_key"),
            _ => None,
        }
    }

    fn name(&mut self, value: Value) -> String {
        let wanted = match self.kernel.inst(value).op {
            Op::Load(array, _) => match self.array(array) {
                (used, _) if used.written => Some(format!("{}_old", used.decl.name)),
                (used, _) if used.access == Access::Shared => Some(used.decl.name.clone()),
                (used, _) => Some(format!("{}_here", used.decl.name)),
            },
            _ => match self.stored.get(&value).map(|&array| self.array(array)) {
                Some((used, Place::Array(_))) => Some(format!("{}_new", used.decl.name)),
                _ => self.noted_name(value).or_else(|| self.usual_name(value).map(str::to_owned)),
            },
        };
        match wanted {
            Some(wanted) => self.scope.names.fresh(&wanted),
            None => self.scope.names.temporary(),
        }
    }

    /// A call needs a statement of its own to keep its order. A 32-bit cell needs a variable that widens it, or C++ would
    /// compute with its narrow type.
    fn needs_a_name(&self, op: Op) -> bool {
        match op {
            Op::Load(array, _) => self.array(array).0.decl.storage.bytes() == 4,
            _ => matches!(op, Op::Call(_)),
        }
    }

    fn array(&self, array: ArrayId) -> (&'a ArrayUse, &Place) {
        let slot = self.kernel.slot(array).expect("a kernel lists its arrays");
        (&self.kernel.arrays[slot], &self.scope.places[slot])
    }

    /// The cell at an index, or `None` for a result.
    fn cell(&mut self, array: ArrayId, index: Value) -> Option<String> {
        match self.array(array).1.clone() {
            Place::Array(name) => Some(format!("{name}[{}]", self.refer(index).text)),
            Place::Parameter(name) => Some(name),
            Place::Result => None,
        }
    }

    fn write_store(&mut self, array: ArrayId, index: Value, stored: Value, out: &mut Writer) {
        let value = self.refer(stored).text;
        let Some(cell) = self.cell(array, index) else { return self.results.push((array, value)) };
        let is_small = matches!(self.kernel.inst(stored).op, Op::Constant(Scalar::Integer(0..=0x7fff_ffff)));
        out.line(match self.array(array).0.decl.storage {
            Storage::F64 => self.update_in_place(&cell, stored).unwrap_or_else(|| format!("{cell} = {value};")),
            Storage::I64 => format!("{cell} = {value};"),
            Storage::I32 | Storage::U32 if is_small => format!("{cell} = {value};"),
            Storage::Bool => format!("saltate::store({cell}, {value});"),
            narrow => format!("{cell} = static_cast<{}>({value});", cell_type(narrow)),
        });
    }

    /// `cell += term;` or the like, if the stored value is such an operation and has no name of its own.
    fn update_in_place(&mut self, cell: &str, stored: Value) -> Option<String> {
        let Op::Binary(op, a, b) = self.kernel.inst(stored).op else { return None };
        if self.refer(stored).is_atom() {
            return None;
        }
        let other = match op {
            _ if self.refer(a).text == cell => b,
            Binary::Add | Binary::Multiply if self.refer(b).text == cell => a,
            _ => return None,
        };
        let (sign, operand) = match (op, self.kernel.inst(other).op) {
            (Binary::Add, Op::Constant(Scalar::Float(term))) if term < 0.0 => {
                ('-', Expression::constant((-term).into()))
            }
            (Binary::Add, _) => ('+', self.refer(other)),
            (Binary::Subtract, _) => ('-', self.refer(other)),
            (Binary::Multiply, _) => ('*', self.refer(other)),
            (Binary::Divide, _) => ('/', self.refer(other)),
            _ => return None,
        };
        Some(format!("{cell} {sign}= {};", operand.text))
    }

    fn expression(&mut self, value: Value) -> Result<Expression, Fault> {
        let inst = self.kernel.inst(value);
        if let Op::Load(array, index) = inst.op {
            let cell = self.cell(array, index).ok_or_else(|| Fault::new("a function reads its own result"))?;
            let is_flag = inst.ty == Type::Boolean && matches!(self.array(array).1, Place::Array(_));
            return Ok(Expression::atom(if is_flag { format!("saltate::load({cell})") } else { cell }));
        }
        let mut x = self.operands(value);
        Ok(match inst.op {
            Op::Constant(constant) => Expression::constant(constant),
            Op::Element => Expression::atom(&self.scope.element),
            Op::Step => Expression::atom(&self.scope.step),
            Op::Seed => Expression::atom(&self.scope.seed),
            Op::Lookup(table, _) => {
                let table = self.shared.data.table(&self.kernel.tables[table.index()]);
                Expression::support("lookup", [&Expression::atom(table), &x[0]])
            }
            Op::Unary(op, _) => Expression::unary(op, &x[0]),
            Op::Binary(op, _, b) => match (op, self.kernel.inst(b).op) {
                (Binary::Add, Op::Constant(Scalar::Float(term))) if term < 0.0 => {
                    Expression::binary(Binary::Subtract, &x[0], &Expression::constant((-term).into()))
                }
                _ => Expression::binary(op, &x[0], &x[1]),
            },
            Op::Compare(op, a, b) => {
                if self.draws_a_warning(a, b) {
                    x = x.iter().map(|operand| Expression::support("integer", [operand])).collect();
                }
                Expression::compare(op, &x[0], &x[1], matches!(self.kernel.inst(a).op, Op::Constant(_)))
            }
            Op::Fma(..) => Expression::support("fma", &x),
            Op::Select(..) if inst.ty == Type::Float && self.is_scattered(value) => Expression::support("pick", &x),
            Op::Select(..) => Expression::select(inst.ty, &x),
            Op::Math1(function, _) => Expression::support(&math::Function::One(function).name(), &x),
            Op::Math2(function, ..) => Expression::support(&math::Function::Two(function).name(), &x),
            Op::Rare { function, .. } => Expression::rare(function, &x[0], &x[1..]),
            Op::Call(call) => self.call(value, call, x)?,
            Op::Load(..) | Op::Store { .. } => unreachable!("both were dealt with"),
        })
    }

    /// Whether a value is stored through an index, which keeps its loop from being vector code.
    fn is_scattered(&self, value: Value) -> bool {
        self.stored.get(&value).is_some_and(|&array| self.array(array).0.access == Access::Indexed)
    }

    /// Compilers remark on comparisons of integers whose outcome they can see, such as `n == n` or `(n & 1) == 2`.
    fn draws_a_warning(&self, a: Value, b: Value) -> bool {
        let is_masked = |value| matches!(self.kernel.inst(value).op, Op::Binary(Binary::BitAnd | Binary::BitOr, ..));
        self.kernel.inst(a).ty == Type::Integer && (a == b || is_masked(a) || is_masked(b))
    }

    fn call(&mut self, value: Value, call: CallId, mut arguments: Vec<Expression>) -> Result<Expression, Fault> {
        let callee = &self.kernel.calls[call.index()].callee;
        let function = self.shared.function(callee)?;
        let element = if self.kernel.is_uniform(value) { "0" } else { &self.scope.element };
        self.used.element |= (callee.takes_element || function.needs_origin) && !self.kernel.is_uniform(value);
        arguments.extend(callee.takes_element.then(|| Expression::atom(element)));
        if function.needs_origin {
            (self.used.step, self.used.seed) = (true, true);
            let Scope { step, seed, .. } = &self.scope;
            // Kernels have names of their own, so each call in a model draws from a stream of its own.
            let site = self
                .kernel
                .name
                .bytes()
                .fold(u64::from(call.0), |key, byte| saltate_ir::math::random(key, byte.into()));
            let site = Expression::constant((site as i64).into()).text;
            arguments.push(Expression::atom(format!("{{saltate::random({seed}, {site}), {step}, {element}}}")));
        }
        Ok(Expression::call(&function.path, &arguments))
    }
}
