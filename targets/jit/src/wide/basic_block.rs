//! The basic-block emitter: it encodes the nodes of a graph in the order of their schedule.

use iced_x86::{Code, Register};
use saltate_ir::Storage;
use smallvec::SmallVec;

use super::assembler::{Operand, Predicate, at, emit, indexed};
use super::cold_paths::{ColdPath, ColdPaths};
use super::graph::{Action, Base, Cells, Class, Graph, Id, Lanes, Location};
use super::lower::widening;
use super::opcodes::*;
use super::output::{COUNTER, END, FRAME, LIST, Output, TAIL, low};
use super::registers::Registers;
use crate::frame::WORD;

/// Emits one node at a time, and allocates registers as it goes.
pub struct BlockEmitter<'a> {
    pub graph: &'a Graph,
    pub lanes: Lanes,
    pub registers: Registers<'a>,
    pub out: &'a mut Output,
    pub cold_paths: &'a mut ColdPaths,
}

impl BlockEmitter<'_> {
    pub fn node(&mut self, id: Id) {
        let node = &self.graph.nodes[id];
        let x = &node.operands[..];
        self.registers.begin(id);
        self.registers.keep_reused_columns(id, self.out);
        match node.action {
            Action::InMemory(_) => {}
            Action::Apply(opcode, immediate) => self.apply(id, opcode, x, immediate),
            Action::Fused { negates_product, negates_term } => {
                self.fused(id, fused(negates_product, negates_term), x, self.cheapest_to_overwrite(x), None);
            }
            Action::MaskedFused { negates_product, negates_term, kept } => {
                let mask = Predicate::Merging(self.register(x[0]));
                self.fused(id, fused(negates_product, negates_term), &x[1..], kept.into(), Some(mask));
            }
            Action::MaskedApply { opcode, kept } => self.masked_apply(id, opcode, x, kept.into()),
            Action::MaskedCompare(opcode, comparison) => self.masked_compare(id, opcode, x, comparison),
            Action::Blend => self.blend(id, x),
            Action::Counter(factor) => self.counter(id, factor),
            Action::Load(cells) => self.load(id, cells),
            Action::Gather(base, bytes) => {
                let positions = self.spill_lanes(x[0]);
                self.gather(id, base, bytes.into(), |this, lane| {
                    emit!(this.out.code, Code::Mov_r64_rm64, Register::R8, at(FRAME, positions + (lane * WORD) as u32));
                });
            }
            Action::GatherListed(cells) => {
                self.gather(id, Base::Array(cells.base), cells.storage.bytes(), |this, lane| this.listed(cells, lane));
            }
            Action::Helper(address) => {
                let [guard, a, b] = [0, 1, 2].map(|position| self.register(x[position]));
                let result = self.registers.distinct_result(id, self.out);
                let result = self.out.isa.vector(result);
                emit!(self.out.code, self.code(BIT_XOR), result, result, result);
                self.cold_paths.branch_if(
                    (guard, None),
                    self.lanes,
                    ColdPath::Helper { address, operands: [a, b], result },
                    self.out,
                );
            }
            Action::Store(cells) => self.store(cells, x[0]),
            Action::Scatter(cells) => self.scatter(cells, x[0]),
            Action::StoreUniform(location) => {
                let number = self.registers.number(x[0], self.out);
                self.out.save(self.graph.nodes[x[0]].class, number, location);
            }
            Action::Select(offset) => {
                let holds = (self.register(x[0]), x.get(1).map(|&next| self.register(next)));
                self.cold_paths.branch_if(holds, self.lanes, ColdPath::Select { offset }, self.out);
            }
        }
        self.registers.end(id);
    }

    fn code(&self, opcode: Opcode) -> Code {
        opcode.code(self.out.isa)
    }

    fn register(&mut self, id: Id) -> Register {
        self.registers.register(id, self.out)
    }

    fn apply(&mut self, id: Id, opcode: Opcode, x: &[Id], immediate: Option<u8>) {
        let mut operands: SmallVec<[Operand; 4]> = SmallVec::new();
        for (position, &operand) in x.iter().enumerate() {
            operands.push(match opcode.shape {
                Shape::Widening if opcode == FROM_U8 => low(self.registers.number(operand, self.out)).into(),
                Shape::Widening => self.out.isa.half(self.registers.number(operand, self.out)).into(),
                Shape::Registers | Shape::Narrowing => self.register(operand).into(),
                _ if position + 1 < x.len() => self.register(operand).into(),
                _ => self.registers.operand(operand, self.out),
            });
        }
        let result = match (opcode.shape, self.registers.result(id, self.out)) {
            (Shape::Narrowing, number) => self.out.isa.half(number),
            (_, number) => self.out.register(self.graph.nodes[id].class, number),
        };
        operands.insert(0, result.into());
        operands.extend(immediate.map(|immediate| Operand::Immediate(immediate.into())));
        self.out.code.instruction(self.code(opcode), &operands, None);
    }

    fn masked_apply(&mut self, id: Id, opcode: Opcode, x: &[Id], kept: usize) {
        let (mask, result) = (self.register(x[0]), self.registers.overwritable(x[1 + kept], self.out));
        let (first, second) = (self.register(x[1]), self.registers.operand(x[2], self.out));
        let operands = [self.out.isa.vector(result).into(), first.into(), second];
        self.out.code.instruction(self.code(opcode), &operands, Some(Predicate::Merging(mask)));
        self.registers.overwritten(id, result);
    }

    fn masked_compare(&mut self, id: Id, opcode: Opcode, x: &[Id], comparison: u8) {
        let (mask, first, second) = (self.register(x[0]), self.register(x[1]), self.registers.operand(x[2], self.out));
        let result = self.registers.result(id, self.out);
        let result = self.out.register(Class::Mask, result);
        let operands = [result.into(), first.into(), second, Operand::Immediate(comparison.into())];
        self.out.code.instruction(self.code(opcode), &operands, Some(Predicate::Merging(mask)));
    }

    /// The position of an operand of a fused multiply-add that dies here, or else of one that must be loaded anyway.
    fn cheapest_to_overwrite(&self, x: &[Id]) -> usize {
        let cost = |&position: &usize| match x[position] {
            operand if self.registers.is_last_use(operand) => 0,
            operand => 1 + u8::from(self.registers.is_in_register(operand)),
        };
        [2, 0, 1].into_iter().min_by_key(cost).unwrap_or(2)
    }

    /// The result overwrites the operand at the position `replaced`.
    fn fused(&mut self, id: Id, forms: [Opcode; 3], x: &[Id], replaced: usize, mask: Option<Predicate>) {
        let [form_132, form_213, form_231] = forms;
        let is_in_memory = |position: usize| !self.registers.is_in_register(x[position]);
        let (opcode, second, third) = match replaced {
            2 if is_in_memory(0) => (form_231, 1, 0),
            2 => (form_231, 0, 1),
            factor if is_in_memory(1 - factor) => (form_132, 2, 1 - factor),
            factor => (form_213, 1 - factor, 2),
        };
        let result = self.registers.overwritable(x[replaced], self.out);
        let (second, third) = (self.register(x[second]), self.registers.operand(x[third], self.out));
        let operands = [self.out.isa.vector(result).into(), second.into(), third];
        self.out.code.instruction(self.code(opcode), &operands, mask);
        self.registers.overwritten(id, result);
    }

    fn blend(&mut self, id: Id, x: &[Id]) {
        let (mask, otherwise) = (self.register(x[0]), self.register(x[2]));
        let chosen = self.registers.operand(x[1], self.out);
        let result = self.out.isa.vector(self.registers.result(id, self.out));
        if self.out.isa.is_avx512() {
            let operands = [result.into(), otherwise.into(), chosen];
            self.out.code.instruction(self.code(BLEND), &operands, Some(Predicate::Merging(mask)));
        } else {
            emit!(self.out.code, self.code(BLEND), result, otherwise, chosen, mask);
        }
    }

    fn broadcast(&mut self, number: u8, mut word: Register) {
        if !self.out.isa.is_avx512() {
            emit!(self.out.code, Code::VEX_Vmovq_xmm_rm64, low(number), word);
            word = low(number);
        }
        emit!(self.out.code, self.code(BROADCAST_WORD), self.out.isa.vector(number), word);
    }

    fn counter(&mut self, id: Id, factor: u64) {
        let result = self.registers.result(id, self.out);
        if factor == 1 {
            return self.broadcast(result, COUNTER);
        }
        emit!(self.out.code, Code::Mov_r64_rm64, Register::RAX, self.out.address(Location::Constant(factor)));
        emit!(self.out.code, Code::Imul_r64_rm64, Register::RAX, COUNTER);
        self.broadcast(result, Register::RAX);
    }

    fn load(&mut self, id: Id, cells: Cells) {
        let number = self.registers.result(id, self.out);
        let (result, place) = (self.out.isa.vector(number), self.out.cells(cells));
        if self.lanes != Lanes::One && cells.offset.is_some() {
            let tail = (self.lanes == Lanes::Masked).then_some(Predicate::Zeroing(TAIL));
            return self.out.code.instruction(self.code(widening(cells.storage)), &[result.into(), place.into()], tail);
        }
        let (code, word) = match cells.storage {
            Storage::F64 | Storage::I64 => return emit!(self.out.code, self.code(BROADCAST_64), result, place),
            Storage::F32 => {
                emit!(self.out.code, self.code(BROADCAST_32), result, place);
                return emit!(self.out.code, self.code(FROM_F32), result, self.out.isa.half(number));
            }
            Storage::I32 => (Code::Movsxd_r64_rm32, Register::RAX),
            Storage::U32 => (Code::Mov_r32_rm32, Register::EAX),
            Storage::Bool => (Code::Movzx_r32_rm8, Register::EAX),
        };
        emit!(self.out.code, code, word, place);
        self.broadcast(number, Register::RAX);
    }

    fn store(&mut self, cells: Cells, value: Id) {
        let (number, isa) = (self.registers.number(value, self.out), self.out.isa);
        let place = self.out.cells(cells);
        let (opcode, register) = match (cells.storage.bytes(), self.lanes) {
            (WORD, Lanes::One) => (STORE_64, low(number)),
            (4, Lanes::One) => (STORE_32, low(number)),
            (_, Lanes::One) => {
                emit!(self.out.code, self.code(TO_WORD), Register::R8, low(number));
                return emit!(self.out.code, Code::Mov_rm8_r8, place, Register::R8L);
            }
            (WORD, _) => (STORE, isa.vector(number)),
            (4, _) if cells.storage == Storage::F32 || !isa.is_avx512() => (STORE_HALF, isa.half(number)),
            (4, _) => (STORE_AS_32, isa.vector(number)),
            _ if isa.is_avx512() => (STORE_AS_8, isa.vector(number)),
            _ => (STORE_32, low(number)),
        };
        let tail = (self.lanes == Lanes::Masked).then_some(Predicate::Merging(TAIL));
        self.out.code.instruction(self.code(opcode), &[place.into(), register.into()], tail);
    }

    /// Loads the element of a lane from the list to R8. A lane that has none takes that of the first.
    fn listed(&mut self, cells: Cells, lane: usize) {
        const BYTES: usize = size_of::<u32>();
        let place = match self.lanes {
            Lanes::All => indexed(LIST, COUNTER, BYTES, BYTES * (lane + usize::from(cells.offset.unwrap_or(0)))),
            Lanes::One => indexed(LIST, COUNTER, BYTES, 0),
            Lanes::Masked => {
                emit!(self.out.code, Code::Lea_r64_m, Register::R8, at(COUNTER, lane as i64));
                emit!(self.out.code, Code::Cmp_r64_rm64, Register::R8, END);
                emit!(self.out.code, Code::Cmovae_r64_rm64, Register::R8, COUNTER);
                indexed(LIST, Register::R8, BYTES, 0)
            }
        };
        emit!(self.out.code, Code::Mov_r32_rm32, Register::R8D, place);
    }

    /// One load for each lane, from the position that `position` leaves in R8. The instructions that gather and scatter
    /// are several times slower on AMD's processors, and on those of Intel's whose microcode guards against
    /// Downfall.
    fn gather(&mut self, id: Id, base: Base, bytes: usize, position: impl Fn(&mut Self, usize)) {
        const PART: usize = 16;
        let isa = self.out.isa;
        let (part, result) = (self.registers.temporary(Class::Vector, self.out), self.registers.result(id, self.out));
        let base = match base {
            Base::Array(offset) => self.out.base(offset),
            Base::Table(address) => {
                let address = self.out.address(Location::Constant(address as u64));
                emit!(self.out.code, Code::Mov_r64_rm64, Register::RAX, address);
                Register::RAX
            }
        };
        let cell = indexed(base, Register::R8, bytes, 0);
        for lane in 0..isa.lanes() {
            position(self, lane);
            let (which, position) = (lane * bytes / PART, lane % (PART / bytes));
            let to = low(if which == 0 { result } else { part });
            match (bytes, position) {
                (WORD, 0) => emit!(self.out.code, self.code(LOAD_64), to, cell),
                (4, 0) => emit!(self.out.code, self.code(LOAD_32), to, cell),
                (WORD, _) => emit!(self.out.code, self.code(INSERT_64), to, to, cell, position as i32),
                (4, _) => emit!(self.out.code, self.code(INSERT_32), to, to, cell, position as i32),
                _ => emit!(self.out.code, self.code(INSERT_8), to, to, cell, position as i32),
            }
            if which > 0 && position + 1 == PART / bytes {
                emit!(self.out.code, self.code(INSERT_128), isa.vector(result), isa.vector(result), to, which as i32);
            }
        }
    }

    fn scatter(&mut self, cells: Cells, values: Id) {
        let values = self.spill_lanes(values);
        let (base, bytes) = (self.out.base(cells.base), cells.storage.bytes());
        let (store, value) = match bytes {
            WORD => (Code::Mov_rm64_r64, Register::R10),
            4 => (Code::Mov_rm32_r32, Register::R10D),
            _ => (Code::Mov_rm8_r8, Register::R10L),
        };
        let stride = if cells.storage == Storage::F32 { bytes } else { WORD };
        // A lane without an element writes to the first lane's cell, so the first lane must be stored last.
        for lane in (0..if self.lanes == Lanes::One { 1 } else { self.out.isa.lanes() }).rev() {
            self.listed(cells, lane);
            emit!(self.out.code, Code::Mov_r64_rm64, Register::R10, at(FRAME, values + (lane * stride) as u32));
            emit!(self.out.code, store, indexed(base, Register::R8, bytes, 0), value);
        }
    }

    /// Puts a vector in the frame, and gives its offset.
    fn spill_lanes(&mut self, vector: Id) -> u32 {
        let vector = self.register(vector);
        self.out.fill_lane_buffer([vector])[0]
    }
}
