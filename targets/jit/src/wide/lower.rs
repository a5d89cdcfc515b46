//! Instruction selection: from a kernel's prologue or body to a graph of machine instructions.

use rustc_hash::FxHashMap;
use saltate_ir::{
    Access, ArrayId, ArrayUse, Binary, Comparison, Kernel, Op, Scalar, Storage, TableId, Type, Unary, Value,
};

use super::graph::{Action, Base, Cells, Class, Graph, Id, Lanes, Location};
use super::opcodes::*;
use super::primitives::Vectors;
use crate::frame::{self, WORD, Window};
use crate::{host, stages};

/// With AVX-512, a table of up to so many values is read by permutations, which beat one load for each lane. The alias
/// tables of most binomial draws are this short.
const MAX_PERMUTED_TABLE: usize = 64;

/// Where the loops find those values of the prologue that they read.
pub type Uniforms = FxHashMap<Value, Location>;

/// The graph of the prologue, which keeps what the body reads in locations that `new_location` makes.
pub fn prologue(kernel: &Kernel, isa: Isa, mut new_location: impl FnMut() -> Location) -> (Graph, Uniforms) {
    let mut uniforms = Uniforms::default();
    let mut lowering = Lowering::new(kernel, isa, Lanes::One);
    lowering.vectors.graph.effects.push(Vec::new());
    (0..kernel.body_start).for_each(|value| lowering.lower(Value::new(value)));
    let read = (kernel.body_start..kernel.insts.len()).flat_map(|value| kernel.operands(Value::new(value)));
    for value in read.chain(kernel.selection).filter(|&value| kernel.is_uniform(value)) {
        let (id, graph) = (lowering.ids[value.index()], &mut lowering.vectors.graph);
        uniforms.entry(value).or_insert_with(|| {
            graph.nodes[id].location().unwrap_or_else(|| {
                let location = new_location();
                graph.push(Action::StoreUniform(location), Class::Vector, &[id]);
                location
            })
        });
    }
    (lowering.vectors.graph, uniforms)
}

/// The graph of one iteration of a loop, which computes `copies` vectors of consecutive elements.
pub fn body(kernel: &Kernel, isa: Isa, of_list: bool, uniforms: &Uniforms, lanes: Lanes, copies: usize) -> Graph {
    let mut lowering = Lowering { of_list, ..Lowering::new(kernel, isa, lanes) };
    for (value, &location) in uniforms {
        let class = lowering.vectors.class(kernel.inst(*value).ty);
        lowering.ids[value.index()] = lowering.vectors.graph.in_memory(location, class);
    }
    let (mut last_selection, mut masks) = (None, Vec::new());
    // One instruction tests two masks of AVX-512.
    let tested_together = if isa.is_avx512() { 2 } else { 1 };
    for copy in 0..copies {
        lowering.offset = (copy * isa.lanes()) as u8;
        lowering.accesses.clear();
        lowering.vectors.graph.effects.push(Vec::new());
        (kernel.body_start..kernel.insts.len()).for_each(|value| lowering.lower(Value::new(value)));
        masks.extend(kernel.selection.map(|selection| lowering.id(selection)));
        if masks.len() == tested_together || (copy + 1 == copies && !masks.is_empty()) {
            let (graph, offset) = (&mut lowering.vectors.graph, (copy + 1 - masks.len()) * isa.lanes());
            let id = graph.push(Action::Select(offset as u8), Class::Vector, &std::mem::take(&mut masks));
            graph.nodes[id].after.extend(last_selection.replace(id));
        }
    }
    lowering.vectors.graph
}

/// The last store to an array, and the loads since.
#[derive(Default)]
struct Accesses {
    store: Option<Id>,
    loads: Vec<Id>,
}

struct Lowering<'a> {
    kernel: &'a Kernel,
    /// Whether the counter is a position in a list.
    of_list: bool,
    lanes: Lanes,
    vectors: Vectors,
    /// The node of each value, for the current vector.
    ids: Vec<Id>,
    /// How often each value is read.
    uses: Vec<u32>,
    /// How many elements after the loop's counter the current vector starts.
    offset: u8,
    accesses: FxHashMap<ArrayId, Accesses>,
    counters: FxHashMap<u64, Id>,
}

impl<'a> Lowering<'a> {
    fn new(kernel: &'a Kernel, isa: Isa, lanes: Lanes) -> Self {
        let (vectors, ids) = (Vectors { isa, graph: Graph::default() }, vec![Id::MAX; kernel.insts.len()]);
        let (accesses, counters) = Default::default();
        Self { kernel, of_list: false, lanes, vectors, ids, uses: kernel.use_counts(), offset: 0, accesses, counters }
    }

    fn id(&self, value: Value) -> Id {
        self.ids[value.index()]
    }

    fn word(&mut self, offset: usize) -> Id {
        self.vectors.graph.in_memory(Location::Word(offset as u32), Class::Vector)
    }

    fn lower(&mut self, value: Value) {
        let (kernel, inst) = (self.kernel, self.kernel.inst(value));
        let x: smallvec::SmallVec<[Id; 4]> = kernel.operands(value).iter().map(|&it| self.id(it)).collect();
        let is_element = |value: Value| kernel.inst(value).op == Op::Element;
        let helper = || host::helper(inst.op).expect("this operation has one");
        self.ids[value.index()] = match inst.op {
            op if let Some(masked) = self.masked(op) => masked,
            Op::Constant(constant) => {
                let bits = if constant == true.into() { u64::MAX } else { constant.to_bits() };
                let class = self.vectors.class(inst.ty);
                self.vectors.graph.in_memory(Location::Constant(bits), class)
            }
            Op::Element if self.of_list => {
                let cells = Cells { base: frame::LIST as u32, storage: Storage::U32, offset: Some(self.offset) };
                self.vectors.graph.push(Action::Load(cells), Class::Vector, &[])
            }
            Op::Element => self.element_times(1),
            Op::Step => self.word(frame::STEP),
            Op::Seed => self.word(frame::SEED),
            Op::Load(array, _) => self.load(array, x[0]),
            Op::Store { array, .. } => self.store(array, x[1]),
            Op::Lookup(table, _) => self.lookup(table, x[0]),
            Op::Unary(Unary::ToFloat, a) if is_element(a) => self.vectors.float_of_small(x[0]),
            Op::Unary(op, _) => self.vectors.unary(op, x[0]),
            Op::Binary(Binary::WrappingMultiply, a, b)
                if let (true, Op::Constant(Scalar::Integer(factor))) =
                    (is_element(a) && !self.of_list, kernel.inst(b).op) =>
            {
                self.element_times(factor as u64)
            }
            Op::Binary(op @ (Binary::FloorDivide | Binary::Modulo), ..) => {
                self.vectors.divide(op, helper(), x[0], x[1])
            }
            Op::Binary(op, ..) => self.vectors.binary(op, x[0], x[1]),
            Op::Compare(op, a, _) => self.vectors.compare(op, kernel.inst(a).ty, x[0], x[1]),
            Op::Fma(a, b, c) => {
                let [(a, a_is_negated), (b, b_is_negated), (c, c_is_negated)] = [a, b, c].map(|it| self.signed(it));
                self.vectors.fused([a, b, c], a_is_negated != b_is_negated, c_is_negated)
            }
            Op::Select(..) => self.vectors.select(x[0], x[1], x[2]),
            Op::Rare { .. } => self.vectors.helper(helper(), [x[0], x[1], x[2]]),
            Op::Math1(..) | Op::Math2(..) | Op::Call(_) => unreachable!("the wide emitter is not given {:?}", inst.op),
        };
    }

    /// A choice or a conjunction that is no more than a mask on the instruction before it.
    fn masked(&mut self, op: Op) -> Option<Id> {
        let (uses, ids, vectors) = (&self.uses, &self.ids, &mut self.vectors);
        let (id, is_read_once) = (|value: Value| ids[value.index()], |value: Value| uses[value.index()] == 1);
        match op {
            _ if !vectors.isa.is_avx512() => None,
            Op::Select(mask, new, old) if is_read_once(new) => vectors.masked_update(id(mask), id(new), id(old)),
            Op::Binary(Binary::And, a, b) => {
                let mut orders = [(a, b), (b, a)].into_iter().filter(|&(_, comparison)| is_read_once(comparison));
                orders.find_map(|(mask, comparison)| vectors.masked_compare(id(mask), id(comparison)))
            }
            _ => None,
        }
    }

    fn lookup(&mut self, table: TableId, index: Id) -> Id {
        let (values, vectors) = (&self.kernel.tables[table.index()].values, &mut self.vectors);
        let last = vectors.bits(values.len() as u64 - 1);
        let position = vectors.unsigned_min(index, last);
        if vectors.isa != Isa::Avx512 || values.len() > MAX_PERMUTED_TABLE || self.lanes == Lanes::One {
            let action = Action::Gather(Base::Table(values.as_ptr().expose_provenance()), WORD as u8);
            return vectors.graph.push(action, Class::Vector, &[position]);
        }
        // A permutation picks from one vector of the table by the low bits of each position.
        let pick = |vectors: &mut Vectors, first: usize| {
            let part = vectors.graph.in_memory(Location::TablePart { table, first: first as u32 }, Class::Vector);
            vectors.two(PERMUTE_64, position, part)
        };
        let mut result = pick(vectors, 0);
        for first in (0..values.len()).step_by(vectors.isa.lanes()).skip(1) {
            let (start, picked) = (vectors.bits(first as u64), pick(vectors, first));
            let is_earlier = vectors.compare(Comparison::Less, Type::Integer, position, start);
            result = vectors.select(is_earlier, result, picked);
        }
        result
    }

    /// A node, and whether the value is its negation. A fused multiply-add negates its operands for free.
    fn signed(&self, value: Value) -> (Id, bool) {
        match self.kernel.inst(value).op {
            Op::Unary(Unary::Negate, inner) if !self.kernel.is_uniform(value) && self.id(inner) != Id::MAX => {
                (self.id(inner), true)
            }
            _ => (self.id(value), false),
        }
    }

    fn element_times(&mut self, factor: u64) -> Id {
        let graph = &mut self.vectors.graph;
        let new_counter = || graph.push(Action::Counter(factor), Class::Vector, &[]);
        let counter = *self.counters.entry(factor).or_insert_with(new_counter);
        if self.lanes == Lanes::One {
            return counter;
        }
        let lanes = Location::Progression { first: factor.wrapping_mul(self.offset.into()), step: factor };
        let lanes = graph.in_memory(lanes, Class::Vector);
        self.vectors.two(INTEGER_ADD, counter, lanes)
    }

    /// An array's entry in the kernel, its words in the frame, and the cells that the current vector reaches.
    fn describe(&self, array: ArrayId) -> (&'a ArrayUse, Window, Cells) {
        let slot = self.kernel.slot(array).expect("the kernel was verified");
        let (used, window) = (&self.kernel.arrays[slot], Window::of(slot));
        let offset = (used.access == Access::Element).then_some(self.offset);
        (used, window, Cells { base: window.address as u32, storage: used.decl.storage, offset })
    }

    /// Whether the cells of the current vector must be gathered and scattered through the list.
    fn is_listed(&self, used: &ArrayUse) -> bool {
        self.of_list && used.access == Access::Element && stages::temporary(used.decl.id).is_none()
    }

    fn load(&mut self, array: ArrayId, index: Id) -> Id {
        let (used, window, cells) = self.describe(array);
        let (bytes, is_gathered) = (cells.storage.bytes(), used.access == Access::Indexed || self.is_listed(used));
        let mut loaded = if used.access == Access::Indexed {
            // This is the rule of `Array::position`.
            let (first, last) = (self.word(window.first), self.word(window.last));
            let unclamped = self.vectors.two(INTEGER_SUBTRACT, index, first);
            let position = self.vectors.unsigned_min(unclamped, last);
            self.vectors.graph.push(Action::Gather(Base::Array(cells.base), bytes as u8), Class::Vector, &[position])
        } else if is_gathered {
            self.vectors.graph.push(Action::GatherListed(cells), Class::Vector, &[])
        } else if used.access == Access::Element && self.lanes == Lanes::All && bytes == WORD && !used.written {
            return self.vectors.graph.in_memory(Location::Column(cells), Class::Vector);
        } else {
            self.vectors.graph.push(Action::Load(cells), Class::Vector, &[])
        };
        let accesses = self.accesses.entry(array).or_default();
        self.vectors.graph.nodes[loaded].after.extend(accesses.store);
        accesses.loads.push(loaded);
        if is_gathered && bytes < WORD {
            loaded = self.vectors.apply(widening(cells.storage), &[loaded], None);
        }
        if cells.storage != Storage::Bool {
            return loaded;
        }
        let one = self.vectors.bits(1);
        self.vectors.compare(Comparison::Equal, Type::Integer, loaded, one)
    }

    fn store(&mut self, array: ArrayId, value: Id) -> Id {
        let (used, _, cells) = self.describe(array);
        let value = self.narrow(cells.storage, value);
        let store = if self.is_listed(used) {
            self.vectors.graph.push(Action::Scatter(cells), Class::Vector, &[value])
        } else {
            let value = self.pack(cells.storage, value);
            self.vectors.graph.push(Action::Store(cells), Class::Vector, &[value])
        };
        let earlier =
            self.accesses.insert(array, Accesses { store: Some(store), loads: Vec::new() }).unwrap_or_default();
        self.vectors.graph.nodes[store].after.extend(earlier.loads.into_iter().chain(earlier.store));
        store
    }

    /// Converts a value to the form that a storage holds. Floats of 32 bits come out packed.
    fn narrow(&mut self, storage: Storage, value: Id) -> Id {
        match storage {
            Storage::F32 => self.vectors.apply(TO_F32, &[value], None),
            Storage::Bool => {
                let (one, zero) = (self.vectors.bits(1), self.vectors.bits(0));
                self.vectors.select(value, one, zero)
            }
            _ => value,
        }
    }

    /// Packs the low bits of integers, unless the store instruction narrows them itself.
    fn pack(&mut self, storage: Storage, mut value: Id) -> Id {
        let vectors = &mut self.vectors;
        if storage == Storage::F32 || storage.bytes() == WORD || vectors.isa.is_avx512() || self.lanes == Lanes::One {
            return value;
        }
        let even_halves =
            vectors.graph.in_memory(Location::Progression { first: 2 << 32, step: 4 << 32 | 4 }, Class::Vector);
        value = vectors.two(PERMUTE_32, even_halves, value);
        let every_fourth_byte = u32::from_le_bytes([0, 4, 8, 12]);
        if storage == Storage::Bool { vectors.with_bits(SHUFFLE_8, value, every_fourth_byte.into()) } else { value }
    }
}

/// The instruction that makes lanes of 64 bits from a storage.
pub fn widening(storage: Storage) -> Opcode {
    match storage {
        Storage::F64 | Storage::I64 => MOVE,
        Storage::F32 => FROM_F32,
        Storage::I32 => FROM_I32,
        Storage::U32 => FROM_U32,
        Storage::Bool => FROM_U8,
    }
}
