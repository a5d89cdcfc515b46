//! Making kernels, one instruction at a time.

use std::sync::Arc;

use rustc_hash::FxHashMap;
use smallvec::SmallVec;

use crate::{
    ArrayDecl, ArrayId, Binary, CallId, CallSite, Callee, Comparison, Inst, Kernel, Math1, Math2, Note, Op, Scalar,
    Storage, Table, TableId, Type, Unary, Value,
};

/// How often a value changes. With neither flag it is a constant, or changes once in a run.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Rate {
    /// It differs between elements.
    pub per_element: bool,
    /// It differs between steps.
    pub per_step: bool,
}

impl Rate {
    fn or(self, other: Self) -> Self {
        Self { per_element: self.per_element || other.per_element, per_step: self.per_step || other.per_step }
    }
}

/// A kernel in the making. It does value numbering, constant folding and store-to-load forwarding as it goes, and
/// simplifies only where no bit can change.
#[derive(Clone, Debug, Default)]
pub struct Builder {
    pub(crate) insts: Vec<Inst>,
    pub(crate) arrays: FxHashMap<ArrayId, ArrayDecl>,
    pub(crate) tables: Vec<Arc<Table>>,
    pub(crate) calls: Vec<CallSite>,
    pub(crate) notes: Vec<Note>,
    pub(crate) selection: Option<Value>,
    /// Whether every instruction is kept as it is given.
    pub(crate) verbatim: bool,
    rates: Vec<Rate>,
    /// The table of value numbering. A load is keyed by the last store to its array as well.
    known: FxHashMap<(Op, Option<Value>), Value>,
    known_calls: FxHashMap<(usize, Vec<Value>), Value>,
    last_stores: FxHashMap<ArrayId, Value>,
}

impl Builder {
    /// An empty kernel.
    pub fn new() -> Self {
        Self::default()
    }

    /// An empty kernel that folds, shares and drops nothing: what the optimiser is tested against.
    pub fn verbatim() -> Self {
        Self { verbatim: true, ..Self::default() }
    }

    /// The number of values so far.
    pub fn len(&self) -> usize {
        self.insts.len()
    }

    /// Whether there are no values yet.
    pub fn is_empty(&self) -> bool {
        self.insts.is_empty()
    }

    /// The operation that gives a value.
    pub fn op(&self, value: Value) -> Op {
        self.insts[value.index()].op
    }

    /// The type of a value.
    pub fn ty(&self, value: Value) -> Type {
        self.insts[value.index()].ty
    }

    /// How often a value changes.
    pub fn rate(&self, value: Value) -> Rate {
        self.rates[value.index()]
    }

    /// The values that one is computed from.
    pub fn operands(&self, value: Value) -> SmallVec<[Value; 4]> {
        self.op(value).operands(&self.calls)
    }

    /// The value itself, if it is a constant.
    pub fn known(&self, value: Value) -> Option<Scalar> {
        if let Op::Constant(constant) = self.op(value) { Some(constant) } else { None }
    }

    /// `roots` and what they are computed from, in order. The search does not go past a value that `enter` refuses.
    pub fn backward_slice(&self, roots: &[Value], mut enter: impl FnMut(Value) -> bool) -> Vec<Value> {
        let mut seen = rustc_hash::FxHashSet::default();
        let mut pending = roots.to_vec();
        while let Some(value) = pending.pop() {
            if seen.insert(value) && enter(value) {
                pending.extend(self.operands(value));
            }
        }
        let mut slice: Vec<Value> = seen.into_iter().collect();
        slice.sort_unstable();
        slice
    }

    /// Makes an array known. This must precede its loads and stores, and may be repeated.
    pub fn declare(&mut self, array: &ArrayDecl) -> ArrayId {
        self.arrays.entry(array.id).or_insert_with(|| array.clone()).id
    }

    /// Appends an instruction, or finds a value that equals it. Calls go through [`call`](Self::call).
    pub fn push(&mut self, op: Op) -> Value {
        if self.verbatim {
            return self.append(op);
        }
        let op = match self.fold(op) {
            Ok(value) => return value,
            Err(op) => op,
        };
        let after = match op {
            Op::Store { array, .. } => {
                let store = self.append(op);
                self.last_stores.insert(array, store);
                return store;
            }
            Op::Load(array, index) => match self.last_stores.get(&array).map(|&store| (store, self.op(store))) {
                Some((_, Op::Store { index: at, value, .. })) if at == index && self.is_lossless(array) => {
                    return value;
                }
                last => last.map(|(store, _)| store),
            },
            _ => None,
        };
        if let Some(&value) = self.known.get(&(op, after)) {
            return value;
        }
        let value = self.append(op);
        self.known.insert((op, after), value);
        value
    }

    fn is_lossless(&self, array: ArrayId) -> bool {
        let storage = self.arrays[&array].storage;
        storage == Storage::of(storage.ty())
    }

    fn append(&mut self, op: Op) -> Value {
        let own = match op {
            Op::Element => Rate { per_element: true, per_step: false },
            // The seed may be changed between runs of the same code.
            Op::Step | Op::Seed => Rate { per_element: false, per_step: true },
            Op::Load(array, _) => Rate { per_element: false, per_step: !self.arrays[&array].steady },
            Op::Store { .. } => Rate { per_element: true, per_step: true },
            Op::Call(call) => {
                let callee = &self.calls[call.index()].callee;
                Rate { per_element: callee.stateful || callee.takes_element, per_step: callee.stateful }
            }
            _ => Rate::default(),
        };
        self.rates.push(op.operands(&self.calls).iter().fold(own, |rate, &operand| rate.or(self.rate(operand))));
        self.insts.push(Inst { op, ty: self.result_type(op) });
        Value::new(self.insts.len() - 1)
    }

    fn result_type(&self, op: Op) -> Type {
        match op {
            Op::Constant(value) => value.ty(),
            Op::Element | Op::Step | Op::Seed => Type::Integer,
            Op::Load(array, _) | Op::Store { array, .. } => self.arrays[&array].storage.ty(),
            Op::Lookup(..) | Op::Fma(..) | Op::Math1(..) => Type::Float,
            Op::Unary(op, _) => op.types().1,
            Op::Binary(op, ..) => op.ty(),
            Op::Compare(..) => Type::Boolean,
            Op::Select(_, a, _) => self.ty(a),
            Op::Math2(function, ..) => function.ty(),
            Op::Rare { function, .. } => function.result(),
            Op::Call(call) => self.calls[call.index()].callee.result,
        }
    }

    /// Calls a user's function, on arguments of its parameters' types.
    pub fn call(&mut self, callee: &Arc<Callee>, arguments: Vec<Value>) -> Value {
        let key = (!callee.stateful && !self.verbatim).then(|| (Arc::as_ptr(callee).addr(), arguments.clone()));
        if let Some(&value) = key.as_ref().and_then(|key| self.known_calls.get(key)) {
            return value;
        }
        self.calls.push(CallSite { callee: callee.clone(), arguments });
        let value = self.append(Op::Call(CallId::new(self.calls.len() - 1)));
        self.known_calls.extend(key.map(|key| (key, value)));
        value
    }

    /// The value at an index of a table, which must not be empty.
    pub fn lookup(&mut self, table: &Arc<Table>, index: Value) -> Value {
        let position = self.tables.iter().position(|known| Arc::ptr_eq(known, table)).unwrap_or_else(|| {
            self.tables.push(table.clone());
            self.tables.len() - 1
        });
        self.push(Op::Lookup(TableId::new(position), index))
    }

    /// Appends an instruction of another kernel, whose operands `new` translates.
    pub fn copy(&mut self, kernel: &Kernel, value: Value, mut new: impl FnMut(Value) -> Value) -> Value {
        match kernel.inst(value).op.map(&mut new) {
            Op::Call(call) => {
                let CallSite { callee, arguments } = &kernel.calls[call.index()];
                self.call(callee, arguments.iter().copied().map(new).collect())
            }
            Op::Lookup(table, index) => self.lookup(&kernel.tables[table.index()], index),
            op => {
                if let Op::Load(array, _) | Op::Store { array, .. } = op
                    && let Some(slot) = kernel.slot(array)
                {
                    self.declare(&kernel.arrays[slot].decl);
                }
                self.push(op)
            }
        }
    }

    /// Builds `kernel` again, with the values that `replace` gives in place of some of its own.
    ///
    /// `replace` sees each operation with its operands translated already.
    pub fn rebuild(kernel: &Kernel, replace: impl FnMut(&mut Self, Value, Op) -> Option<Value>) -> Kernel {
        let mut builder = Self::new();
        builder.append_kernel(kernel, replace);
        builder.finish(&kernel.name, kernel.usage)
    }

    /// A kernel that does for each element what `first` does and then what `second` does. It selects as `second`.
    pub fn join(first: &Kernel, second: &Kernel) -> Kernel {
        let mut builder = Self::new();
        builder.append_kernel(first, |_, _, _| None);
        builder.append_kernel(second, |_, _, _| None);
        let purpose = second.name.rsplit('.').next().unwrap_or_default();
        builder.finish(&format!("{}_and_{purpose}", first.name), second.usage)
    }

    fn append_kernel(&mut self, kernel: &Kernel, mut replace: impl FnMut(&mut Self, Value, Op) -> Option<Value>) {
        let mut new: Vec<Value> = Vec::with_capacity(kernel.insts.len());
        for (value, inst) in kernel.values() {
            let replacement = replace(self, value, inst.op.map(|operand| new[operand.index()]));
            new.push(replacement.unwrap_or_else(|| self.copy(kernel, value, |operand| new[operand.index()])));
        }
        self.selection = kernel.selection.map(|selection| new[selection.index()]);
        self.notes.extend(kernel.notes.iter().map(|note| Note { value: new[note.value.index()], ..note.clone() }));
    }

    /// Whether a stateful function of the user's has been called.
    pub fn has_state(&self) -> bool {
        self.calls.iter().any(|call| call.callee.stateful)
    }

    /// Makes the kernel select the elements where a boolean holds.
    pub fn select_elements(&mut self, condition: Value) {
        self.selection = Some(condition);
    }

    /// Says what a value stands for in the user's model.
    pub fn note(&mut self, value: Value, name: Option<&str>, text: &str) {
        self.notes.push(Note { value, name: name.map(str::to_owned), text: text.to_owned() });
    }
}

/// Shorthands for [`push`](Builder::push).
#[expect(missing_docs, reason = "each is named after its operation")]
impl Builder {
    pub fn constant(&mut self, value: impl Into<Scalar>) -> Value {
        self.push(Op::Constant(value.into()))
    }

    pub fn load(&mut self, array: &ArrayDecl, index: Value) -> Value {
        let array = self.declare(array);
        self.push(Op::Load(array, index))
    }

    pub fn store(&mut self, array: &ArrayDecl, index: Value, value: Value) -> Value {
        let array = self.declare(array);
        self.push(Op::Store { array, index, value })
    }

    pub fn unary(&mut self, op: Unary, a: Value) -> Value {
        self.push(Op::Unary(op, a))
    }

    pub fn binary(&mut self, op: Binary, a: Value, b: Value) -> Value {
        self.push(Op::Binary(op, a, b))
    }

    pub fn compare(&mut self, op: Comparison, a: Value, b: Value) -> Value {
        self.push(Op::Compare(op, a, b))
    }

    pub fn fma(&mut self, a: Value, b: Value, c: Value) -> Value {
        self.push(Op::Fma(a, b, c))
    }

    pub fn select(&mut self, condition: Value, a: Value, b: Value) -> Value {
        self.push(Op::Select(condition, a, b))
    }

    pub fn math1(&mut self, function: Math1, a: Value) -> Value {
        self.push(Op::Math1(function, a))
    }

    pub fn math2(&mut self, function: Math2, a: Value, b: Value) -> Value {
        self.push(Op::Math2(function, a, b))
    }
}

/// Arithmetic on two floats or on two integers.
impl Builder {
    fn by_type(&mut self, float: Binary, integer: Binary, a: Value, b: Value) -> Value {
        self.binary(if self.ty(a) == Type::Float { float } else { integer }, a, b)
    }

    /// `a + b`.
    pub fn add(&mut self, a: Value, b: Value) -> Value {
        self.by_type(Binary::Add, Binary::WrappingAdd, a, b)
    }

    /// `a - b`.
    pub fn subtract(&mut self, a: Value, b: Value) -> Value {
        self.by_type(Binary::Subtract, Binary::WrappingSubtract, a, b)
    }

    /// `a*b`.
    pub fn multiply(&mut self, a: Value, b: Value) -> Value {
        self.by_type(Binary::Multiply, Binary::WrappingMultiply, a, b)
    }

    /// `a/b`, of floats.
    pub fn divide(&mut self, a: Value, b: Value) -> Value {
        self.binary(Binary::Divide, a, b)
    }

    /// `-a`.
    pub fn negate(&mut self, a: Value) -> Value {
        if self.ty(a) == Type::Float {
            return self.unary(Unary::Negate, a);
        }
        let zero = self.constant(0);
        self.subtract(zero, a)
    }

    /// The lesser of two values of one type. As in NumPy, it is NaN if either is.
    pub fn minimum(&mut self, a: Value, b: Value) -> Value {
        self.extreme(Binary::Min, a, b)
    }

    /// The greater of two values of one type. As in NumPy, it is NaN if either is.
    pub fn maximum(&mut self, a: Value, b: Value) -> Value {
        self.extreme(Binary::Max, a, b)
    }

    fn extreme(&mut self, op: Binary, a: Value, b: Value) -> Value {
        match self.ty(a) {
            Type::Boolean => self.binary(if op == Binary::Min { Binary::And } else { Binary::Or }, a, b),
            Type::Integer => {
                let (low, high) = if op == Binary::Min { (a, b) } else { (b, a) };
                let is_first = self.compare(Comparison::Less, low, high);
                self.select(is_first, a, b)
            }
            Type::Float => {
                // The primitive gives `b` where either is NaN.
                let (is_nan, extreme) = (self.is_nan(a), self.binary(op, a, b));
                self.select(is_nan, a, extreme)
            }
        }
    }

    /// Whether a value of any type is NaN.
    pub fn is_nan(&mut self, value: Value) -> Value {
        if self.ty(value) != Type::Float {
            return self.constant(false);
        }
        self.compare(Comparison::NotEqual, value, value)
    }

    /// Whether a value of any type is neither NaN nor infinite.
    pub fn is_finite(&mut self, value: Value) -> Value {
        if self.ty(value) != Type::Float {
            return self.constant(true);
        }
        let (size, infinity) = (self.unary(Unary::Abs, value), self.constant(f64::INFINITY));
        self.compare(Comparison::Less, size, infinity)
    }

    /// `base` to a whole power, by squaring.
    pub fn power(&mut self, base: Value, exponent: u64) -> Value {
        let mut result = self.constant(Scalar::Integer(1).cast(self.ty(base)));
        for bit in (0..u64::BITS - exponent.leading_zeros()).rev() {
            result = self.multiply(result, result);
            if exponent >> bit & 1 == 1 {
                result = self.multiply(result, base);
            }
        }
        result
    }

    /// A value in another type, as [`Scalar::cast`] gives it.
    pub fn cast(&mut self, value: Value, ty: Type) -> Value {
        match (self.ty(value), ty) {
            (from, to) if from == to => value,
            (Type::Boolean, _) => {
                let [one, zero] = [1, 0].map(|number| self.constant(Scalar::Integer(number).cast(ty)));
                self.select(value, one, zero)
            }
            (from, Type::Boolean) => {
                let zero = self.constant(Scalar::Integer(0).cast(from));
                self.compare(Comparison::NotEqual, value, zero)
            }
            (_, Type::Integer) => self.unary(Unary::ToInteger, value),
            (_, Type::Float) => self.unary(Unary::ToFloat, value),
        }
    }
}
