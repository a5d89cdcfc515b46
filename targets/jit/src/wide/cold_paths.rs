//! Cold paths: code after the loops, for what happens to few elements.
//!
//! A loop tests a mask and branches here if any lane is set. The path appends those elements to the selection, or calls
//! a scalar helper for them, and jumps back.

use iced_x86::Code::*;
use iced_x86::Register::{self, EAX, EDI, R8, R8D, RDX, RSI, RSP};

use super::assembler::{Label, at, emit, indexed};
use super::graph::{Class, Lanes, Location};
use super::opcodes::{BROADCAST_64, MOVE, TEST, TO_BITS};
use super::output::{BASES, COUNTER, END, FRAME, LIST, LaneBuffer, NEXT_SELECTED, Output, POOL, TAIL};
use crate::frame::WORD;
use crate::host::Helper;

/// What to do for the lanes in which a boolean holds.
pub enum ColdPath {
    /// Append their elements, the first of which is so many after the loop's counter.
    Select { offset: u8 },
    /// Call the [`Helper`] at an address.
    Helper { address: usize, operands: [Register; 2], result: Register },
}

struct Pending {
    path: ColdPath,
    holds: (Register, Option<Register>),
    lanes: Lanes,
    start: Label,
    back: Label,
}

#[derive(Default)]
pub struct ColdPaths {
    pending: Vec<Pending>,
}

/// It has the System V convention on every system, so that one trampoline serves all.
extern "sysv64" fn call_for_lanes(lanes: u32, helper: Helper, [first, second]: &mut LaneBuffer) {
    for (lane, (a, b)) in first.iter_mut().zip(second).enumerate() {
        *a = if lanes >> lane & 1 == 1 { helper(*a, *b) } else { 0 };
    }
}

impl ColdPaths {
    /// Emits a branch to a cold path, taken if any lane of `holds` is set. With AVX-512, it may have the masks of two
    /// consecutive vectors.
    pub fn branch_if(&mut self, holds: (Register, Option<Register>), lanes: Lanes, path: ColdPath, out: &mut Output) {
        let start = out.code.label();
        emit!(out.code, TEST.code(out.isa), holds.0, holds.1.unwrap_or(holds.0));
        out.code.branch(Jne_rel32_64, start);
        self.pending.push(Pending { path, holds, lanes, start, back: out.code.here() });
    }

    /// Emits all the paths. The function's prologue has pushed `pushed` words, which decides the stack's alignment.
    pub fn finish(self, pushed: usize, out: &mut Output) {
        let mut trampoline = None;
        for Pending { path, holds: (holds, next), lanes, start, back } in self.pending {
            out.code.bind(start);
            emit!(out.code, TO_BITS.code(out.isa), EAX, holds);
            if lanes == Lanes::Masked {
                emit!(out.code, VEX_Kmovb_r32_kr, R8D, TAIL);
                emit!(out.code, And_r32_rm32, EAX, R8D);
            } else {
                // A mask has eight bits even where a vector has four lanes.
                emit!(out.code, And_rm32_imm32, EAX, if lanes == Lanes::One { 1 } else { (1 << out.isa.lanes()) - 1 });
            }
            if let Some(next) = next {
                emit!(out.code, TO_BITS.code(out.isa), R8D, next);
                emit!(out.code, Shl_rm32_imm8, R8D, out.isa.lanes() as i32);
                emit!(out.code, Or_r32_rm32, EAX, R8D);
            }
            out.code.branch(Je_rel32_64, back);
            match path {
                ColdPath::Select { offset } => select(offset, out),
                ColdPath::Helper { address, operands, result } => {
                    let [lane_buffer, _] = out.fill_lane_buffer(operands);
                    emit!(out.code, Mov_r64_rm64, R8, out.address(Location::Constant(address as u64)));
                    let (label, _) = *trampoline.get_or_insert_with(|| (out.code.label(), lane_buffer));
                    out.code.branch(Call_rel32_64, label);
                    let load = if lanes == Lanes::One { BROADCAST_64 } else { MOVE };
                    emit!(out.code, load.code(out.isa), result, at(FRAME, lane_buffer));
                }
            }
            out.code.branch(Jmp_rel32_64, back);
        }
        if let Some((label, lane_buffer)) = trampoline {
            out.code.bind(label);
            write_trampoline(lane_buffer, pushed, out);
        }
    }
}

/// Appends the element of each bit of EAX, which is not zero.
fn select(offset: u8, out: &mut Output) {
    let again = out.code.here();
    emit!(out.code, Tzcnt_r32_rm32, R8D, EAX);
    emit!(out.code, Lea_r32_m, R8D, indexed(COUNTER, R8, 1, offset.into()));
    if out.of_list {
        emit!(out.code, Mov_r32_rm32, R8D, indexed(LIST, R8, size_of::<u32>(), 0));
    }
    emit!(out.code, Mov_rm32_r32, at(NEXT_SELECTED, 0), R8D);
    emit!(out.code, Add_rm64_imm8, NEXT_SELECTED, size_of::<u32>() as i32);
    emit!(out.code, VEX_Blsr_r32_rm32, EAX, EAX);
    out.code.branch(Jne_rel32_64, again);
}

/// A subroutine that runs the helper in R8 on the lanes in EAX, and saves the caller-saved registers around it.
fn write_trampoline(lane_buffer: u32, pushed: usize, out: &mut Output) {
    const WORDS: [Register; 6] = [FRAME, COUNTER, END, NEXT_SELECTED, POOL, BASES[0]];
    let vectors = (0..out.isa.registers() as u8).map(|number| (Class::Vector, number));
    let masks = (1..if out.isa.is_avx512() { 8 } else { 0 }).map(|number| (Class::Mask, number));
    let saved: Vec<_> = vectors.chain(masks).map(|(class, number)| (class, number, out.new_spill_slot())).collect();
    // With two return addresses on it, the stack must be aligned to two words at the call.
    let padding = ((pushed + WORDS.len()) % 2 * WORD) as i32;

    saved.iter().for_each(|&(class, number, location)| out.save(class, number, location));
    WORDS.into_iter().for_each(|word| emit!(out.code, Push_r64, word));
    emit!(out.code, Sub_rm64_imm8, RSP, padding);
    emit!(out.code, VEX_Vzeroupper);
    emit!(out.code, Lea_r64_m, RDX, at(FRAME, lane_buffer));
    emit!(out.code, Mov_r32_rm32, EDI, EAX);
    emit!(out.code, Mov_r64_rm64, RSI, R8);
    emit!(
        out.code,
        Call_rm64,
        out.address(Location::Constant((call_for_lanes as *const u8).expose_provenance() as u64))
    );
    emit!(out.code, Add_rm64_imm8, RSP, padding);
    WORDS.into_iter().rev().for_each(|word| emit!(out.code, Pop_r64, word));
    saved.iter().for_each(|&(class, number, location)| out.load(class, number, location));
    emit!(out.code, Retnq);
}
