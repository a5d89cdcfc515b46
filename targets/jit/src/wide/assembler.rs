//! Instructions and labels, to bytes.

use iced_x86::{Code, Encoder, IcedError, Instruction, MemoryOperand, Register};
use saltate_ir::Fault;

#[derive(Clone, Copy, Debug)]
pub enum Operand {
    Register(Register),
    Memory(MemoryOperand),
    Immediate(i32),
}

impl From<Register> for Operand {
    fn from(register: Register) -> Self {
        Self::Register(register)
    }
}

impl From<MemoryOperand> for Operand {
    fn from(memory: MemoryOperand) -> Self {
        Self::Memory(memory)
    }
}

impl From<i32> for Operand {
    fn from(immediate: i32) -> Self {
        Self::Immediate(immediate)
    }
}

/// `[base + offset]`.
pub fn at(base: Register, offset: impl Into<i64>) -> MemoryOperand {
    MemoryOperand::with_base_displ(base, offset.into())
}

/// `[base + scale*index + offset]`.
pub fn indexed(base: Register, index: Register, scale: usize, offset: usize) -> MemoryOperand {
    MemoryOperand::with_base_index_scale_displ_size(base, index, scale as u32, offset as i64, u32::from(offset != 0))
}

/// Appends an instruction whose operands convert to [`Operand`].
macro_rules! emit {
    ($assembler:expr, $code:expr $(, $operand:expr)*) => {{
        let (code, operands) = ($code, [$($crate::wide::assembler::Operand::from($operand)),*]);
        $assembler.instruction(code, &operands, None)
    }};
}
pub(super) use emit;

/// A place in the code.
#[derive(Clone, Copy)]
pub struct Label(usize);

/// A mask register that picks the lanes of a result.
#[derive(Clone, Copy)]
pub enum Predicate {
    /// The others stay as they are.
    Merging(Register),
    /// The others become zero.
    Zeroing(Register),
}

pub struct Assembler {
    encoder: Encoder,
    len: usize,
    labels: Vec<usize>,
    /// The ends of the instructions whose last four bytes are the distance to a label.
    references: Vec<(usize, Label)>,
    error: Option<String>,
}

impl Assembler {
    pub fn new() -> Self {
        Self { encoder: Encoder::new(64), len: 0, labels: Vec::new(), references: Vec::new(), error: None }
    }

    fn encode(&mut self, instruction: Result<Instruction, IcedError>) {
        match instruction.and_then(|instruction| self.encoder.encode(&instruction, 0)) {
            Ok(len) => self.len += len,
            Err(error) => self.error = Some(format!("{error} at {:#x}", self.len)),
        }
    }

    pub fn instruction(&mut self, code: Code, operands: &[Operand], predicate: Option<Predicate>) {
        use Operand::{Immediate as I, Memory as M, Register as R};
        let instruction = match *operands {
            [] => Ok(Instruction::with(code)),
            [R(a)] => Instruction::with1(code, a),
            [M(a)] => Instruction::with1(code, a),
            [R(a), R(b)] => Instruction::with2(code, a, b),
            [R(a), M(b)] => Instruction::with2(code, a, b),
            [R(a), I(b)] => Instruction::with2(code, a, b),
            [M(a), R(b)] => Instruction::with2(code, a, b),
            [R(a), R(b), R(c)] => Instruction::with3(code, a, b, c),
            [R(a), R(b), M(c)] => Instruction::with3(code, a, b, c),
            [R(a), R(b), I(c)] => Instruction::with3(code, a, b, c),
            [R(a), M(b), R(c)] => Instruction::with3(code, a, b, c),
            [R(a), M(b), I(c)] => Instruction::with3(code, a, b, c),
            [R(a), R(b), R(c), R(d)] => Instruction::with4(code, a, b, c, d),
            [R(a), R(b), R(c), I(d)] => Instruction::with4(code, a, b, c, d),
            [R(a), R(b), M(c), R(d)] => Instruction::with4(code, a, b, c, d),
            [R(a), R(b), M(c), I(d)] => Instruction::with4(code, a, b, c, d),
            _ => unreachable!("no instruction takes {operands:?}"),
        };
        self.encode(instruction.map(|mut instruction| {
            if let Some(Predicate::Merging(mask) | Predicate::Zeroing(mask)) = predicate {
                instruction.set_op_mask(mask);
                instruction.set_zeroing_masking(matches!(predicate, Some(Predicate::Zeroing(_))));
            }
            instruction
        }));
    }

    pub fn label(&mut self) -> Label {
        self.labels.push(usize::MAX);
        Label(self.labels.len() - 1)
    }

    pub fn bind(&mut self, label: Label) {
        self.labels[label.0] = self.len;
    }

    /// A label that is bound to this place.
    pub fn here(&mut self) -> Label {
        let label = self.label();
        self.bind(label);
        label
    }

    /// A jump or a call with a distance of 32 bits.
    pub fn branch(&mut self, code: Code, label: Label) {
        self.encode(Instruction::with_branch(code, 0));
        self.references.push((self.len, label));
    }

    pub fn load_address(&mut self, register: Register, label: Label) {
        self.encode(Instruction::with2(Code::Lea_r64_m, register, at(Register::RIP, 0)));
        self.references.push((self.len, label));
    }

    pub fn bytes(&mut self, bytes: &[u8]) {
        bytes.iter().for_each(|&byte| self.encoder.write_u8(byte));
        self.len += bytes.len();
    }

    /// Pads with instructions that do nothing.
    pub fn align(&mut self, alignment: usize) {
        const LONG_NOP: [u8; 8] = [0x0f, 0x1f, 0x84, 0, 0, 0, 0, 0];
        let padding = self.len.next_multiple_of(alignment) - self.len;
        (0..padding / LONG_NOP.len()).for_each(|_| self.bytes(&LONG_NOP));
        (0..padding % LONG_NOP.len()).for_each(|_| emit!(self, Code::Nopd));
    }

    pub fn finish(mut self) -> Result<Vec<u8>, Fault> {
        let too_long = i32::try_from(self.len).is_err().then(|| "the kernel is too long".to_owned());
        if let Some(error) = self.error.or(too_long) {
            return Err(Fault::new(format!("the JIT could not make code\n{error}")));
        }
        let mut bytes = self.encoder.take_buffer();
        for (end, label) in self.references {
            let distance = self.labels[label.0] as i32 - end as i32;
            bytes[end - size_of::<i32>()..end].copy_from_slice(&distance.to_le_bytes());
        }
        Ok(bytes)
    }
}
