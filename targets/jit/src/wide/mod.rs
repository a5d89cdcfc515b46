//! The emitter for AVX2 and AVX-512, which Cranelift cannot use. It takes kernels whose elements are independent.
//!
//! A loop body has no control flow, so it is one basic block. It goes through the usual stages of a back end:
//! [instruction selection](lower) makes a dependence [graph], a [list scheduler](schedule) orders it, and the
//! [emitter](basic_block) encodes it, allocating [registers] as it goes. Rare events branch to [cold paths](cold_paths).
//!
//! A function has this shape, with each block compiled on its own:
//!
//! ```text
//! prologue:        the values that all elements share, stored in the frame
//! main loop:       two or four vectors in each iteration, interleaved
//! remainder loop:  one vector with a mask (AVX-512), or one vector and then one element (AVX2)
//! cold paths, and then the constant pool
//! ```

mod assembler;
mod basic_block;
mod cold_paths;
mod convention;
mod graph;
mod lower;
mod opcodes;
mod output;
mod primitives;
mod registers;
mod schedule;

use iced_x86::Code::*;
use iced_x86::Register::{EAX, R8, R8D, RAX};
use saltate_ir::{Fault, Kernel, math};

use self::assembler::{at, emit};
use self::basic_block::BlockEmitter;
use self::cold_paths::ColdPaths;
use self::convention::Convention;
use self::graph::{Graph, Lanes};
use self::lower::Uniforms;
use self::opcodes::Isa;
use self::output::{BASES, COUNTER, END, FRAME, NEXT_SELECTED, Output, POOL, TAIL};
use self::registers::Registers;
use self::schedule::{SHORT, Schedule, schedule};
use crate::compiler::is_hot;
use crate::frame::Line;
use crate::listing::{Listing, disassemble};
use crate::lists::MAX_LANES;
use crate::memory::Memory;
use crate::processor::Processor;
use crate::routine::{Form, Routine};

const _: () = assert!(Isa::Avx512.lanes() <= MAX_LANES);

/// Up to so many instructions, the loads and stores are a large part of a kernel's time.
const LIGHT: usize = 80;
/// A longer body has enough independent work of its own.
const MAX_INTERLEAVED_LENGTH: usize = 600;
/// A body with more instructions than this gets only the loop that takes any number of elements. Its masks cost nothing
/// that matters.
const MAX_TUNED_LENGTH: usize = 2000;

/// Whether this emitter can compile a kernel for a processor.
pub fn can_emit(kernel: &Kernel, processor: Processor) -> bool {
    processor >= Processor::Avx2 && !kernel.is_empty() && kernel.calls.is_empty() && kernel.is_independent()
}

/// Compiles a kernel that passes [`can_emit`], for lists or for ranges.
pub fn emit(
    kernel: &Kernel,
    of_list: bool,
    processor: Processor,
    memory: &mut Memory,
    listing: Option<&mut Listing>,
) -> Result<Routine, Fault> {
    let isa = match processor {
        Processor::Avx512 if kernel.usage.most_elements <= Isa::Avx512Half.lanes() => Isa::Avx512Half,
        Processor::Avx512 => Isa::Avx512,
        _ => Isa::Avx2,
    };
    let kernel = &math::expand(kernel, isa.is_avx512());
    let (code, frame_bytes) = function(kernel, isa, of_list, Convention::NATIVE)?;
    if let Some(listing) = listing {
        let name = if isa.is_avx512() { "AVX-512" } else { "AVX2" };
        listing.add(
            kernel,
            &format!("{name}, on a {}", if of_list { "list" } else { "range" }),
            &disassemble(&code).unwrap_or_default(),
        );
    }
    let form = if of_list { Form::Listed } else { Form::Range };
    let routine = Routine::new(kernel, form(memory.define_bytes(&code)?), frame_bytes);
    Ok(if !of_list && kernel.insts.len() <= LIGHT { routine.with_peeling() } else { routine })
}

/// The code of an [`Entry`](crate::memory::Entry) followed by its constants, and the size of its frame.
fn function(kernel: &Kernel, isa: Isa, of_list: bool, convention: Convention) -> Result<(Vec<u8>, usize), Fault> {
    let (mut out, mut cold_paths) = (Output::new(kernel, isa, of_list), ColdPaths::default());
    let (pool, saved) = (out.code.label(), convention.enter(&mut out));
    out.code.load_address(POOL, pool);
    for (base, &offset) in BASES.into_iter().zip(&out.base_offsets) {
        emit!(out.code, Mov_r64_rm64, base, at(FRAME, offset));
    }

    let (graph, uniforms) = lower::prologue(kernel, isa, || out.new_uniform());
    let order = schedule(&graph, isa);
    let registers = Registers::new(&graph, &order, &out);
    let mut emitter =
        BlockEmitter { graph: &graph, lanes: Lanes::One, registers, out: &mut out, cold_paths: &mut cold_paths };
    order.order.iter().for_each(|&id| emitter.node(id));
    for (lanes, copies) in loops(kernel, isa, of_list, &uniforms) {
        let graph = lower::body(kernel, isa, of_list, &uniforms, lanes, copies);
        emit_loop(&graph, &schedule(&graph, isa), lanes, &mut out, &mut cold_paths);
    }

    emit!(out.code, Mov_r64_rm64, RAX, NEXT_SELECTED);
    saved.leave(&mut out);
    cold_paths.finish(saved.pushed_words(), &mut out);
    out.code.align(size_of::<Line>());
    out.code.bind(pool);
    out.code.bytes(&out.pool_bytes());
    if i32::try_from(out.frame_bytes).is_err() {
        return Err(Fault::new(format!("the kernel `{}` is too long", kernel.name)));
    }
    Ok((out.code.finish()?, out.frame_bytes))
}

/// The lanes and the number of interleaved vectors of each loop. Each loop takes the elements that the one before has
/// left, and the last takes any number.
fn loops(kernel: &Kernel, isa: Isa, of_list: bool, uniforms: &Uniforms) -> Vec<(Lanes, usize)> {
    let (usage, len) = (kernel.usage, kernel.insts.len() - kernel.body_start);
    let is_worth_tuning = is_hot(usage) && len <= MAX_TUNED_LENGTH;
    let copies = if is_worth_tuning && !of_list { interleaving(kernel, isa, uniforms) } else { 1 };
    let copies = copies.min(usage.most_elements / isa.lanes());
    let mut loops = Vec::new();
    if copies > 0 && (is_worth_tuning || !isa.is_avx512()) {
        loops.push((Lanes::All, copies));
    }
    if copies > 1 && !isa.is_avx512() {
        loops.push((Lanes::All, 1));
    }
    loops.push((if isa.is_avx512() && usage.most_elements > 1 { Lanes::Masked } else { Lanes::One }, 1));
    loops
}

/// How many vectors to interleave, so that a chain of dependent instructions has independent work beside it.
fn interleaving(kernel: &Kernel, isa: Isa, uniforms: &Uniforms) -> usize {
    let len = kernel.insts.len() - kernel.body_start;
    if len <= SHORT {
        // A short body is bound by its loads, so its constants must keep their registers. That leaves room for four
        // vectors only where each needs few, as in a polynomial.
        let single = lower::body(kernel, isa, false, uniforms, Lanes::All, 1);
        if schedule(&single, isa).pressure <= 2 { 4 } else { 2 }
    } else if len <= LIGHT {
        4
    } else if len <= MAX_INTERLEAVED_LENGTH {
        2
    } else {
        1
    }
}

/// Emits a loop that runs while there are enough elements left for an iteration.
fn emit_loop(graph: &Graph, schedule: &Schedule, lanes: Lanes, out: &mut Output, cold_paths: &mut ColdPaths) {
    let stride = if lanes == Lanes::One { 1 } else { (graph.effects.len() * out.isa.lanes()) as i32 };
    let compare_with_end = |out: &mut Output| {
        emit!(out.code, Lea_r64_m, RAX, at(COUNTER, if lanes == Lanes::All { stride } else { 1 }));
        emit!(out.code, Cmp_r64_rm64, RAX, END);
    };
    let done = out.code.label();
    compare_with_end(out);
    out.code.branch(Ja_rel32_64, done);

    let mut registers = Registers::new(graph, schedule, out);
    if lanes == Lanes::All {
        registers.pin(schedule, out);
        out.code.align(32);
    }
    let again = out.code.here();
    if lanes == Lanes::Masked {
        mask_tail(stride, out);
    }
    let mut emitter = BlockEmitter { graph, lanes, registers, out, cold_paths };
    schedule.order.iter().for_each(|&id| emitter.node(id));
    emit!(out.code, Add_rm64_imm8, COUNTER, stride);
    compare_with_end(out);
    out.code.branch(Jbe_rel32_64, again);
    out.code.bind(done);
}

/// Sets a bit of the tail mask for each element that is left, up to `lanes`.
fn mask_tail(lanes: i32, out: &mut Output) {
    emit!(out.code, Mov_r64_rm64, R8, END);
    emit!(out.code, Sub_r64_rm64, R8, COUNTER);
    emit!(out.code, Mov_r32_imm32, EAX, lanes);
    emit!(out.code, Cmp_r32_rm32, R8D, EAX);
    emit!(out.code, Cmova_r32_rm32, R8D, EAX);
    emit!(out.code, Mov_r32_imm32, EAX, -1);
    emit!(out.code, VEX_Bzhi_r32_rm32_r32, EAX, EAX, R8D);
    emit!(out.code, VEX_Kmovb_kr_r32, TAIL, EAX);
}
