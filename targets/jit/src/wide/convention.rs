//! The calling conventions of x86-64: where the arguments arrive, and which registers a function must give back.
//!
//! A function's body always has its arguments in the registers of System V. On Windows its prologue moves them there.

use iced_x86::Code::*;
use iced_x86::Register::{self, R8, R9, RCX, RDX};

use super::assembler::{at, emit};
use super::output::{BASES, COUNTER, END, FRAME, NEXT_SELECTED, Output, low};

/// The vector registers whose low 128 bits belong to the caller on Windows.
const WINDOWS_VECTORS: std::ops::Range<u8> = 6..16;
const XMM_BYTES: usize = 16;

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Convention {
    SystemV,
    Windows,
}

/// The callee-saved registers that a function's prologue has saved.
pub struct Saved {
    pushed: Vec<Register>,
    /// Each vector register with its offset in the frame.
    vectors: Vec<(Register, u32)>,
}

impl Convention {
    /// What `extern "C"` means on this system.
    pub const NATIVE: Self = if cfg!(windows) { Self::Windows } else { Self::SystemV };

    /// Writes a function's prologue.
    pub fn enter(self, out: &mut Output) -> Saved {
        let mut saved = Saved { pushed: BASES[1..out.base_offsets.len().max(1)].to_vec(), vectors: Vec::new() };
        if self == Self::Windows {
            saved.pushed.extend([FRAME, COUNTER]);
        }
        saved.pushed.iter().for_each(|&register| emit!(out.code, Push_r64, register));
        if self == Self::Windows {
            // In this order, no move overwrites an argument that is yet to be moved.
            for (to, from) in [(FRAME, RCX), (COUNTER, RDX), (END, R8), (NEXT_SELECTED, R9)] {
                emit!(out.code, Mov_r64_rm64, to, from);
            }
            for register in WINDOWS_VECTORS.map(low) {
                let offset = out.reserve(XMM_BYTES, XMM_BYTES);
                emit!(out.code, VEX_Vmovups_xmmm128_xmm, at(FRAME, offset), register);
                saved.vectors.push((register, offset));
            }
        }
        saved
    }
}

impl Saved {
    /// How many words the prologue has put on the stack.
    pub fn pushed_words(&self) -> usize {
        self.pushed.len()
    }

    /// Writes the function's epilogue, which returns.
    pub fn leave(&self, out: &mut Output) {
        emit!(out.code, VEX_Vzeroupper);
        for &(register, offset) in &self.vectors {
            emit!(out.code, VEX_Vmovups_xmm_xmmm128, register, at(FRAME, offset));
        }
        self.pushed.iter().rev().for_each(|&register| emit!(out.code, Pop_r64, register));
        emit!(out.code, Retnq);
    }
}

#[cfg(test)]
#[expect(unsafe_code, reason = "it calls generated code as Windows does")]
mod tests {
    use std::arch::asm;

    use saltate_ir::{ArrayDecl, ArrayId, Builder, Comparison, Kernel, Math1, Op, Storage, Usage, math};

    use super::*;
    use crate::frame::{Line, Window};
    use crate::memory::{Entry, Memory, TESTS_WITH_CODE};
    use crate::processor::Processor;
    use crate::wide::function;
    use crate::wide::opcodes::Isa;

    /// Replaces each value of some arrays by its sine, and selects where the last is negative.
    fn sines(arrays: usize) -> Kernel {
        let mut b = Builder::new();
        let (element, zero) = (b.push(Op::Element), b.constant(0.0));
        for id in (0..arrays).map(ArrayId::new) {
            let array = ArrayDecl { id, name: String::new(), storage: Storage::F64, steady: false };
            let old = b.load(&array, element);
            let new = b.math1(Math1::Sin, old);
            b.store(&array, element, new);
            let is_negative = b.compare(Comparison::Less, new, zero);
            b.select_elements(is_negative);
        }
        b.finish("sines", Usage::default())
    }

    /// Calls a function with the Windows convention, and checks the registers that it must preserve. `asm!` cannot name
    /// RBX and RBP, which System V preserves too.
    ///
    /// # Safety
    /// The arguments must be right for the function.
    unsafe fn call_as_windows(entry: Entry, frame: *mut Line, len: usize, selected: *mut u32) -> *mut u32 {
        let (words, vectors) = ([1u64, 2, 3, 4, 5, 6], [6.0, 7.0, 8.0, 9.0, 10.0, 11.0, 12.0, 13.0, 14.0, 15.0f64]);
        let (mut w, mut v) = (words, vectors);
        let end: *mut u32;
        // SAFETY: the caller's promise. The stack is aligned on entry to `asm!`, and gets the four words of shadow space.
        unsafe {
            asm!(
                "sub rsp, 32", "call rax", "add rsp, 32",
                inout("rax") entry as *mut u32 => end, in("rcx") frame, in("rdx") 0usize, in("r8") len, in("r9") selected,
                inout("rdi") w[0], inout("rsi") w[1], inout("r12") w[2], inout("r13") w[3], inout("r14") w[4],
                inout("r15") w[5], inout("xmm6") v[0], inout("xmm7") v[1], inout("xmm8") v[2], inout("xmm9") v[3],
                inout("xmm10") v[4], inout("xmm11") v[5], inout("xmm12") v[6], inout("xmm13") v[7],
                inout("xmm14") v[8], inout("xmm15") v[9], clobber_abi("win64"),
            );
        }
        assert_eq!((w, v), (words, vectors));
        end
    }

    #[test]
    fn windows_code_takes_its_arguments_and_keeps_the_callers_registers() {
        let _alone = TESTS_WITH_CODE.lock();
        let processor = Processor::detect(u32::MAX);
        // The huge angle takes the cold path, which calls Rust and needs an aligned stack.
        let given: Vec<f64> = (0..45).map(f64::from).chain([1e30]).collect();
        let wanted: Vec<f64> = given.iter().map(|&x| Math1::Sin.evaluate(x.into()).to_f64()).collect();
        let negative: Vec<u32> = (0..46).filter(|&at| wanted[at as usize] < 0.0).collect();
        for (needed, isa) in [(Processor::Avx2, Isa::Avx2), (Processor::Avx512, Isa::Avx512)] {
            for arrays in [1, 2, 8].into_iter().filter(|_| processor >= needed) {
                let kernel = math::expand(&sines(arrays), isa.is_avx512());
                let (bytes, frame_bytes) = function(&kernel, isa, false, Convention::Windows).unwrap();
                let mut memory = Memory::new(processor.cranelift_isa().unwrap());
                let number = memory.define_bytes(&bytes).unwrap();
                let code = memory.seal().unwrap();

                let (mut columns, mut selected) = (vec![given.clone(); arrays], vec![0; given.len()]);
                let mut lines = vec![Line::default(); frame_bytes.div_ceil(size_of::<Line>())];
                let (frame, first) = (lines.as_mut_ptr(), selected.as_mut_ptr());
                // SAFETY: the frame has the size that the emitter asked for, and the address of each array. There is
                // room to select every element.
                let count = unsafe {
                    for (slot, column) in columns.iter_mut().enumerate() {
                        frame.byte_add(Window::of(slot).address).cast::<*mut f64>().write(column.as_mut_ptr());
                    }
                    call_as_windows(code.entry(number), frame, given.len(), first).offset_from_unsigned(first)
                };
                assert_eq!(columns, vec![wanted.clone(); arrays]);
                assert_eq!(selected[..count], negative);
            }
        }
    }
}
