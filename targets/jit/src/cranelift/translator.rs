//! One instruction at a time, for one element or for two.

use std::sync::Arc;

use cranelift_codegen::ir::StackSlotKind::ExplicitSlot;
use cranelift_codegen::ir::{self, Block, InstBuilder, MemFlagsData, StackSlotData, types};
use cranelift_codegen::isa::TargetIsa;
use cranelift_frontend::{FunctionBuilder, Variable};
use rustc_hash::FxHashMap;
use saltate_ir::{Access, ArrayId, CallSite, Inst, Kernel, Op, Scalar, Storage, Type, Value};
use smallvec::SmallVec;

use super::addresses::CommonWindow;
use super::arithmetic::{self, from_word, to_word};
use super::signature;
use crate::frame::{self, WORD};
use crate::host;

/// Accesses that cannot trap, and may be unaligned.
pub const MEMORY: MemFlagsData = MemFlagsData::new().with_notrap();

/// For a cast between vectors with different numbers of lanes.
const LANE_ORDER: MemFlagsData = MemFlagsData::new().with_endianness(ir::Endianness::Little);

/// The operands of an instruction.
pub type Operands = SmallVec<[ir::Value; 4]>;

/// A function of the type [`Entry`](crate::memory::Entry) in the making.
pub struct Translator<'a> {
    pub b: FunctionBuilder<'a>,
    pub kernel: &'a Kernel,
    /// The two ends of the elements.
    pub ends: [ir::Value; 2],
    isa: &'a dyn TargetIsa,
    pub frame: ir::Value,
    next_selected: Variable,
    exit: Block,
    /// The words of the frame that were loaded on entry, by their offsets.
    pub words: FxHashMap<usize, ir::Value>,
    /// The addresses that indices have led to. Each index belongs to one loop, so this is never stale.
    pub places: FxHashMap<(ArrayId, ir::Value), ir::Value>,
    /// For the values that index several arrays.
    pub common_windows: FxHashMap<Value, CommonWindow>,
    /// For the result of each scalar select, its condition and what that chooses.
    choices: FxHashMap<ir::Value, [ir::Value; 2]>,
    /// A vector for each value of the prologue, of which only the constants are filled in.
    constant_pool: Vec<[u64; 2]>,
    constant_pool_address: Option<ir::Value>,
}

impl<'a> Translator<'a> {
    pub fn new(mut b: FunctionBuilder<'a>, isa: &'a dyn TargetIsa, kernel: &'a Kernel) -> Self {
        let (entry, exit) = (b.create_block(), b.create_block());
        b.append_block_params_for_function_params(entry);
        b.switch_to_block(entry);
        let [frame, start, end, selected] = [0, 1, 2, 3].map(|position| b.block_params(entry)[position]);
        let next_selected = b.declare_var(types::I64);
        b.def_var(next_selected, selected);
        let (words, places, common_windows, choices, constant_pool, constant_pool_address) = Default::default();
        let ends = [start, end];
        Self {
            b,
            kernel,
            ends,
            isa,
            frame,
            next_selected,
            exit,
            words,
            places,
            common_windows,
            choices,
            constant_pool,
            constant_pool_address,
        }
    }

    /// Gives the constant pool, which must live as long as the function.
    pub fn finish(mut self) -> Vec<[u64; 2]> {
        self.b.ins().jump(self.exit, []);
        self.b.switch_to_block(self.exit);
        let next_selected = self.b.use_var(self.next_selected);
        self.b.ins().return_(&[next_selected]);
        self.b.seal_all_blocks();
        self.b.finalize(self.isa.frontend_config());
        self.constant_pool
    }

    /// Makes [`Self::pair_constant`] load from memory. This must come ahead of the loop.
    pub fn use_constant_pool(&mut self) {
        self.constant_pool = vec![[0; 2]; self.kernel.body_start];
        self.constant_pool_address = Some(self.address_of(self.constant_pool.as_ptr()));
    }

    /// A constant of the prologue in both lanes, made where it is used.
    pub fn pair_constant(&mut self, value: Value) -> ir::Value {
        let constant = self.kernel.inst(value).op.evaluate(|_| None).expect("the value is a constant");
        let Some(address) = self.constant_pool_address else {
            return arithmetic::pair_constant(&mut self.b, [constant; 2]);
        };
        self.constant_pool[value.index()] = [arithmetic::lane_bits(constant); 2];
        let offset = value.index() * size_of::<[u64; 2]>();
        self.b.ins().load(arithmetic::pair_type(constant.ty()), MEMORY, address, offset as i32)
    }

    pub fn word(&mut self, offset: usize) -> ir::Value {
        match self.words.get(&offset) {
            Some(&word) => word,
            None => self.b.ins().load(types::I64, MEMORY, self.frame, offset as i32),
        }
    }

    pub fn set_word(&mut self, offset: usize, value: ir::Value) {
        let word = to_word(&mut self.b, value);
        self.b.ins().store(MEMORY, word, self.frame, offset as i32);
    }

    /// The element at an address in a list.
    pub fn listed(&mut self, address: ir::Value) -> ir::Value {
        self.b.ins().uload32(MEMORY, address, 0)
    }

    /// Appends an element to the selection if a scalar boolean holds, without a branch.
    pub fn select_element(&mut self, element: ir::Value, holds: ir::Value) {
        let (place, count) = (self.b.use_var(self.next_selected), to_word(&mut self.b, holds));
        self.b.ins().istore32(MEMORY, element, place, 0);
        let next = self.offset(place, count, size_of::<u32>());
        self.b.def_var(self.next_selected, next);
    }

    fn address_of<T>(&mut self, pointer: *const T) -> ir::Value {
        self.b.ins().iconst(types::I64, pointer.expose_provenance() as i64)
    }

    fn load(&mut self, array: ArrayId, index: ir::Value) -> ir::Value {
        match self.place(array, index) {
            (Storage::F32, place) => {
                let narrow = self.b.ins().load(types::F32, MEMORY, place, 0);
                self.b.ins().fpromote(types::F64, narrow)
            }
            (Storage::I32, place) => self.b.ins().sload32(MEMORY, place, 0),
            (Storage::U32, place) => self.b.ins().uload32(MEMORY, place, 0),
            (storage, place) => self.b.ins().load(arithmetic::scalar_type(storage.ty()), MEMORY, place, 0),
        }
    }

    /// Whether a stored value is `if guard { new } else { old }`, for the float `old` that is still in its place.
    fn may_keep(&self, array: ArrayId, index: Value, stored: Value) -> bool {
        let Inst { op: Op::Select(_, _, old), ty: Type::Float } = self.kernel.inst(stored) else { return false };
        let is_store = |inst: &&Inst| matches!(inst.op, Op::Store { array: other, .. } if other == array);
        self.kernel.inst(old).op == Op::Load(array, index)
            && !self.kernel.is_uniform(old)
            && self.kernel.insts.iter().filter(is_store).count() == 1
    }

    fn store(&mut self, storage: Storage, place: ir::Value, value: ir::Value) {
        match storage {
            Storage::F32 => {
                let narrow = self.b.ins().fdemote(types::F32, value);
                self.b.ins().store(MEMORY, narrow, place, 0)
            }
            Storage::I32 | Storage::U32 => self.b.ins().istore32(MEMORY, value, place, 0),
            _ => self.b.ins().store(MEMORY, value, place, 0),
        };
    }

    fn call(&mut self, function: *const u8, arguments: &[ir::Value]) -> ir::Value {
        let signature = self.b.import_signature(signature(self.isa, arguments.len()));
        let function = self.address_of(function);
        let call = self.b.ins().call_indirect(signature, function, arguments);
        self.b.inst_results(call)[0]
    }

    fn call_user(&mut self, site: &CallSite, arguments: &[ir::Value], element: ir::Value) -> ir::Value {
        let offset = frame::spare(self.kernel);
        for (position, &argument) in arguments.iter().enumerate() {
            self.set_word(offset + WORD * position, argument);
        }
        let (host, callee) = (self.word(frame::HOST), self.address_of(Arc::as_ptr(&site.callee)));
        let words = self.b.ins().iadd_imm_u(self.frame, offset as i64);
        let failed = self.call(host::call as *const u8, &[host, callee, words, element]);
        let next = self.b.create_block();
        self.b.ins().brif(failed, self.exit, [], next, []);
        self.b.switch_to_block(next);
        let result = self.word(offset);
        from_word(&mut self.b, result, site.callee.result)
    }

    /// `rare()` where `guard` is not zero, on a cold path, and otherwise `usual`.
    pub fn on_cold_path(
        &mut self,
        guard: ir::Value,
        usual: Option<ir::Value>,
        rare: impl FnOnce(&mut Self) -> Option<ir::Value>,
    ) -> Option<ir::Value> {
        let (cold, next) = (self.b.create_block(), self.b.create_block());
        let result = usual.map(|usual| self.b.append_block_param(next, self.b.func.dfg.value_type(usual)));
        self.b.set_cold_block(cold);
        self.b.ins().brif(guard, cold, [], next, &usual.map(Into::into));
        self.b.switch_to_block(cold);
        let value = rare(self);
        self.b.ins().jump(next, &value.map(Into::into));
        self.b.switch_to_block(next);
        result
    }

    /// An instruction for one element. A store gives what it stores.
    pub fn scalar(&mut self, value: Value, x: &[ir::Value], element: ir::Value) -> ir::Value {
        let inst = self.kernel.inst(value);
        if let Op::Load(_, index) | Op::Store { index, .. } = inst.op {
            self.find_common_places(index, x[0]);
        }
        match inst.op {
            Op::Constant(constant) => arithmetic::constant(&mut self.b, constant),
            Op::Element => element,
            Op::Step => self.word(frame::STEP),
            Op::Seed => self.word(frame::SEED),
            Op::Load(array, _) => self.load(array, x[0]),
            Op::Store { array, index, value: stored } => {
                let (storage, mut place) = self.place(array, x[0]);
                let mut new = x[1];
                if let Some(&[guard, chosen]) = self.choices.get(&new).filter(|_| self.may_keep(array, index, stored)) {
                    // Choosing an address is cheaper than choosing a float without a branch.
                    let slot = self.b.create_sized_stack_slot(StackSlotData::new(ExplicitSlot, WORD as u32, 3));
                    let unused = self.b.ins().stack_addr(types::I64, slot, 0);
                    (place, new) = (self.b.ins().select(guard, place, unused), chosen);
                }
                self.store(storage, place, new);
                x[1]
            }
            Op::Select(..) => {
                let result = arithmetic::primitive(&mut self.b, inst.op, x);
                self.choices.insert(result, [x[0], x[1]]);
                result
            }
            Op::Lookup(table, _) => {
                let values = &self.kernel.tables[table.index()].values;
                let last = self.b.ins().iconst(types::I64, values.len() as i64 - 1);
                let (base, position) = (self.address_of(values.as_ptr()), self.b.ins().umin(x[0], last));
                let place = self.offset(base, position, size_of::<f64>());
                self.b.ins().load(types::F64, MEMORY, place, 0)
            }
            Op::Rare { .. } => {
                let helper = host::helper(inst.op).expect("every rare function has one");
                let zero = arithmetic::constant(&mut self.b, Scalar::Integer(0).cast(inst.ty));
                let call = |this: &mut Self| {
                    let words = [x[1], x[2]].map(|operand| to_word(&mut this.b, operand));
                    let result = this.call(helper as *const u8, &words);
                    Some(from_word(&mut this.b, result, inst.ty))
                };
                self.on_cold_path(x[0], Some(zero), call).unwrap_or(zero)
            }
            Op::Call(site) => self.call_user(&self.kernel.calls[site.index()], x, element),
            op => arithmetic::primitive(&mut self.b, op, x),
        }
    }

    /// An instruction of an independent kernel without calls, for `element` and the one after it.
    pub fn pair(&mut self, value: Value, x: &[ir::Value], element: ir::Value) -> ir::Value {
        let inst = self.kernel.inst(value);
        let is_dense = |array: ArrayId| {
            let used = self.kernel.slot(array).map(|slot| &self.kernel.arrays[slot]);
            used.is_some_and(|used| used.access == Access::Element && used.decl.storage != Storage::Bool)
        };
        match inst.op {
            Op::Element => {
                let first = arithmetic::join(&mut self.b, [element; 2]);
                let offsets = arithmetic::pair_constant(&mut self.b, [0.into(), 1.into()]);
                self.b.ins().iadd(first, offsets)
            }
            Op::Load(array, _) if is_dense(array) => self.load_pair(array, element),
            Op::Store { array, .. } if is_dense(array) => {
                self.store_pair(array, element, x[1]);
                x[1]
            }
            Op::Rare { .. } => {
                let zero = arithmetic::pair_constant(&mut self.b, [Scalar::Integer(0).cast(inst.ty); 2]);
                let any = self.b.ins().vany_true(x[0]);
                self.on_cold_path(any, Some(zero), |this| Some(this.lane_by_lane(value, x, element))).unwrap_or(zero)
            }
            op if arithmetic::has_pair_form(op) => arithmetic::primitive(&mut self.b, op, x),
            _ => self.lane_by_lane(value, x, element),
        }
    }

    fn load_pair(&mut self, array: ArrayId, element: ir::Value) -> ir::Value {
        match self.place(array, element) {
            (Storage::F32, place) => {
                let both = self.b.ins().load(types::F64, MEMORY, place, 0);
                let both = self.b.ins().scalar_to_vector(types::F64X2, both);
                let narrow = self.b.ins().bitcast(types::F32X4, LANE_ORDER, both);
                self.b.ins().fvpromote_low(narrow)
            }
            (Storage::I32, place) => self.b.ins().sload32x2(MEMORY, place, 0),
            (Storage::U32, place) => self.b.ins().uload32x2(MEMORY, place, 0),
            (storage, place) => self.b.ins().load(arithmetic::pair_type(storage.ty()), MEMORY, place, 0),
        }
    }

    fn store_pair(&mut self, array: ArrayId, element: ir::Value, pair: ir::Value) {
        match self.place(array, element) {
            (Storage::F32, place) => {
                let narrow = self.b.ins().fvdemote(pair);
                let both = self.b.ins().bitcast(types::F64X2, LANE_ORDER, narrow);
                let both = self.b.ins().extractlane(both, 0);
                self.b.ins().store(MEMORY, both, place, 0);
            }
            (Storage::I32 | Storage::U32, place) => {
                for lane in [0, 1] {
                    let word = self.b.ins().extractlane(pair, lane);
                    self.b.ins().istore32(MEMORY, word, place, 4 * i32::from(lane));
                }
            }
            (_, place) => _ = self.b.ins().store(MEMORY, pair, place, 0),
        }
    }

    fn lane_by_lane(&mut self, value: Value, x: &[ir::Value], first: ir::Value) -> ir::Value {
        let lanes = [0, 1].map(|lane: u8| {
            let element = self.b.ins().iadd_imm_u(first, i64::from(lane));
            let operands = self.kernel.operands(value).into_iter().zip(x).map(|(operand, &pair)| {
                let operand = self.kernel.inst(operand);
                if operand.op == Op::Element { element } else { arithmetic::lane(&mut self.b, pair, lane, operand.ty) }
            });
            let operands: Operands = operands.collect();
            self.scalar(value, &operands, element)
        });
        arithmetic::join(&mut self.b, lanes)
    }

    /// Appends those of `element` and the one after it for which a vector of booleans holds.
    pub fn select_pair(&mut self, element: ir::Value, holds: ir::Value) {
        for lane in [0, 1] {
            let element = self.b.ins().iadd_imm_u(element, i64::from(lane));
            let holds = arithmetic::lane(&mut self.b, holds, lane, Type::Boolean);
            self.select_element(element, holds);
        }
    }
}
