//! The function that is being written, and the memory that it reaches: its frame, its constants and the arrays.

use std::sync::Arc;

use iced_x86::{Code, MemoryOperand, Register};
use rustc_hash::FxHashMap;
use saltate_ir::{Access, Kernel, Table};

use super::assembler::{Assembler, at, emit, indexed};
use super::graph::{Cells, Class, Location};
use super::opcodes::{BROADCAST_64, Isa, MOVE, STORE, STORE_64};
use crate::frame::{self, WORD, Window};

/// The four arguments of an [`Entry`](crate::memory::Entry) stay in the registers in which System V passes them.
pub const FRAME: Register = Register::RDI;
pub const COUNTER: Register = Register::RSI;
pub const END: Register = Register::RDX;
pub const NEXT_SELECTED: Register = Register::RCX;
/// The address of the constants.
pub const POOL: Register = Register::R9;
/// The addresses of the first arrays. All but the first are callee-saved. RAX, R8 and R10 are scratch registers.
pub const BASES: [Register; 7] =
    [Register::R11, Register::RBX, Register::RBP, Register::R12, Register::R13, Register::R14, Register::R15];
/// The address of the list, if there is one.
pub const LIST: Register = BASES[0];
/// The lanes that are elements, for [`Lanes::Masked`](super::graph::Lanes::Masked).
pub const TAIL: Register = Register::K1;

/// Two vectors in the frame, through which scalar code reads and writes single lanes.
pub type LaneBuffer = [[u64; 8]; 2];

pub struct Output {
    pub code: Assembler,
    pub isa: Isa,
    /// Whether the counter is a position in a list.
    pub of_list: bool,
    /// The offsets of the words of the frame that are in [`BASES`]. The address of a list comes first.
    pub base_offsets: Vec<u32>,
    pub frame_bytes: usize,
    /// The offset of the [`LaneBuffer`].
    lane_buffer: Option<u32>,
    tables: Vec<Arc<Table>>,
    pool: Vec<u64>,
    pooled: FxHashMap<Location, usize>,
}

impl Output {
    pub fn new(kernel: &Kernel, isa: Isa, of_list: bool) -> Self {
        let in_loops = kernel.arrays.iter().enumerate().filter(|(_, used)| used.access != Access::Shared);
        let addresses =
            of_list.then_some(frame::LIST).into_iter().chain(in_loops.map(|(slot, _)| Window::of(slot).address));
        let base_offsets = addresses.take(BASES.len()).map(|offset| offset as u32).collect();
        let (lane_buffer, pool, pooled) = Default::default();
        Self {
            code: Assembler::new(),
            isa,
            of_list,
            base_offsets,
            frame_bytes: frame::spare(kernel),
            lane_buffer,
            tables: kernel.tables.clone(),
            pool,
            pooled,
        }
    }

    pub fn vector_bytes(&self) -> usize {
        self.isa.lanes() * WORD
    }

    /// Adds aligned bytes to the frame, and gives their offset.
    pub fn reserve(&mut self, bytes: usize, alignment: usize) -> u32 {
        self.frame_bytes = self.frame_bytes.next_multiple_of(alignment) + bytes;
        (self.frame_bytes - bytes) as u32
    }

    /// A spill slot for a whole register.
    pub fn new_spill_slot(&mut self) -> Location {
        Location::Spilled(self.reserve(self.vector_bytes(), self.vector_bytes()))
    }

    /// A place for a value that is the same in every lane.
    pub fn new_uniform(&mut self) -> Location {
        if self.isa.is_avx512() { Location::Word(self.reserve(WORD, WORD)) } else { self.new_spill_slot() }
    }

    /// Puts one or two vectors in the [`LaneBuffer`], and gives their offsets.
    pub fn fill_lane_buffer<const N: usize>(&mut self, vectors: [Register; N]) -> [u32; N] {
        const BYTES: usize = size_of::<LaneBuffer>() / 2;
        let first = self.lane_buffer.unwrap_or_else(|| self.reserve(2 * BYTES, BYTES));
        self.lane_buffer = Some(first);
        std::array::from_fn(|position| {
            let offset = first + (position * BYTES) as u32;
            emit!(self.code, STORE.code(self.isa), at(FRAME, offset), vectors[position]);
            offset
        })
    }

    /// The constants, which belong after the code.
    pub fn pool_bytes(&self) -> Vec<u8> {
        self.pool.iter().flat_map(|word| word.to_le_bytes()).collect()
    }

    /// The place of a constant vector in the pool. `word` gives the bits of each lane.
    fn pooled(&mut self, location: Location, lanes: usize, word: impl Fn(u64) -> u64) -> MemoryOperand {
        let position = *self.pooled.entry(location).or_insert_with(|| {
            self.pool.resize(self.pool.len().next_multiple_of(lanes), 0);
            self.pool.extend((0..lanes as u64).map(word));
            self.pool.len() - lanes
        });
        at(POOL, (position * WORD) as i64)
    }

    /// A register that holds the address in a word of the frame. If none of [`BASES`] does, it is loaded into RAX.
    pub fn base(&mut self, offset: u32) -> Register {
        if let Some(position) = self.base_offsets.iter().position(|&base_offsets| base_offsets == offset) {
            return BASES[position];
        }
        emit!(self.code, Code::Mov_r64_rm64, Register::RAX, at(FRAME, offset));
        Register::RAX
    }

    /// The memory operand of some cells. It may refer to RAX, so use it before that is written again.
    pub fn cells(&mut self, cells: Cells) -> MemoryOperand {
        let (base, bytes) = (self.base(cells.base), cells.storage.bytes());
        cells.offset.map_or(at(base, 0), |offset| indexed(base, COUNTER, bytes, bytes * usize::from(offset)))
    }

    /// The memory operand of a location. It may refer to RAX, so use it before that is written again.
    pub fn address(&mut self, location: Location) -> MemoryOperand {
        match location {
            Location::Constant(bits) => {
                self.pooled(location, if self.isa.is_avx512() { 1 } else { self.isa.lanes() }, |_| bits)
            }
            Location::Progression { first, step } => {
                self.pooled(location, self.isa.lanes(), |lane| first.wrapping_add(step.wrapping_mul(lane)))
            }
            Location::TablePart { table, first } => {
                let table = self.tables[table.index()].clone();
                self.pooled(location, self.isa.lanes(), |lane| table.get(i64::from(first) + lane as i64).to_bits())
            }
            Location::Word(offset) | Location::Spilled(offset) => at(FRAME, offset),
            Location::Column(cells) => self.cells(cells),
        }
    }

    fn is_one_word(&self, location: Location) -> bool {
        matches!(location, Location::Word(_)) || matches!(location, Location::Constant(_)) && self.isa.is_avx512()
    }

    /// Whether an instruction can read a vector straight from its location.
    pub fn is_operand(&self, location: Location) -> bool {
        self.isa.is_avx512() || !self.is_one_word(location)
    }

    /// A location as the operand of an instruction.
    pub fn operand(&mut self, location: Location) -> MemoryOperand {
        MemoryOperand { is_broadcast: self.is_one_word(location), ..self.address(location) }
    }

    pub fn register(&self, class: Class, number: u8) -> Register {
        if class == Class::Mask { Register::K0 + u32::from(number) } else { self.isa.vector(number) }
    }

    pub fn load(&mut self, class: Class, number: u8, location: Location) {
        let code = match class {
            Class::Mask => Code::VEX_Kmovb_kr_km8,
            Class::Vector if self.is_one_word(location) => BROADCAST_64.code(self.isa),
            Class::Vector => MOVE.code(self.isa),
        };
        emit!(self.code, code, self.register(class, number), self.address(location));
    }

    pub fn save(&mut self, class: Class, number: u8, location: Location) {
        let (code, register) = match class {
            Class::Mask => (Code::VEX_Kmovb_m8_kr, self.register(class, number)),
            Class::Vector if self.is_one_word(location) => (STORE_64.code(self.isa), low(number)),
            Class::Vector => (STORE.code(self.isa), self.register(class, number)),
        };
        emit!(self.code, code, self.address(location), register);
    }
}

/// The first 128 bits of a vector register.
pub fn low(number: u8) -> Register {
    Register::XMM0 + u32::from(number)
}
