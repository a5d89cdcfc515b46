//! Register allocation for one basic block, in one pass as it is emitted.
//!
//! When no register is free, the value whose next use is furthest away is spilled (Belady's rule). Loop-invariant values
//! can be pinned to registers for a whole loop.

use std::cmp::Reverse;

use iced_x86::Register;
use smallvec::SmallVec;

use super::assembler::{Operand, emit};
use super::graph::{Action, Class, Graph, Id, Location};
use super::opcodes::MOVE;
use super::output::Output;
use super::schedule::Schedule;

/// So many vector registers beyond the schedule's pressure are not pinned, so that operands can be loaded into them.
const SLACK: usize = 1;
/// The most registers that one instruction takes.
const MAX_OPERANDS: usize = 4;

#[derive(Clone, Default)]
struct Allocation {
    register: Option<u8>,
    location: Option<Location>,
    /// The positions in the schedule at which it is yet to be read, the next one last.
    uses: SmallVec<[u32; 4]>,
}

/// The registers of a [`Class`]. Each set is a mask with one bit for each register.
#[derive(Default)]
struct Bank {
    occupants: [Option<Id>; 32],
    /// The allocatable registers: those that are neither reserved nor pinned.
    usable: u32,
    /// The registers of the current instruction, which must not be evicted.
    locked: u32,
    occupied: u32,
}

pub struct Registers<'a> {
    graph: &'a Graph,
    allocations: Vec<Allocation>,
    banks: [Bank; 2],
    /// Spill slots whose values are dead, for reuse.
    free_slots: Vec<Location>,
}

impl<'a> Registers<'a> {
    pub fn new(graph: &'a Graph, schedule: &Schedule, out: &Output) -> Self {
        let mut allocations: Vec<Allocation> =
            graph.nodes.iter().map(|it| Allocation { location: it.location(), ..Allocation::default() }).collect();
        for (position, &id) in schedule.order.iter().enumerate().rev() {
            graph.nodes[id].operands.iter().for_each(|&operand| allocations[operand].uses.push(position as u32));
        }
        // K0 cannot be a write mask, and K1 holds the tail mask.
        let banks = [u32::MAX >> (32 - out.isa.registers()), 0xfc].map(|usable| Bank { usable, ..Bank::default() });
        Self { graph, allocations, banks, free_slots: Vec::new() }
    }

    /// Pins the most used loop-invariant values to the registers that the loop does not need, and loads them ahead of it.
    pub fn pin(&mut self, schedule: &Schedule, out: &mut Output) {
        let nodes = &self.graph.nodes;
        let is_invariant =
            |id: Id| nodes[id].location().is_some_and(|location| !matches!(location, Location::Column(_)));
        let mut worth = vec![0u32; nodes.len()];
        for node in schedule.order.iter().map(|&id| &nodes[id]) {
            let invariants: SmallVec<[Id; 4]> = node.operands.iter().copied().filter(|&it| is_invariant(it)).collect();
            // One that can be a memory operand needs no instruction of its own.
            let is_free = |id| {
                invariants.len() == 1 && matches!(node.action, Action::Fused { .. } | Action::MaskedFused { .. }) || {
                    node.operands.last() == Some(&id)
                }
            };
            invariants.iter().for_each(|&id| worth[id] += if is_free(id) { 1 } else { 3 });
        }
        let mut wanted: Vec<Id> =
            (0..nodes.len()).filter(|&id| worth[id] > 0 && nodes[id].class == Class::Vector).collect();
        wanted.sort_by_key(|&id| Reverse(worth[id]));
        let spare = (schedule.pressure + SLACK).max(MAX_OPERANDS)..out.isa.registers();
        for (number, id) in spare.rev().zip(wanted) {
            self.copy(Class::Vector, number as u8, id, out);
            self.allocations[id].register = Some(number as u8);
            self.banks[Class::Vector as usize].usable &= !(1 << number);
        }
    }

    fn class(&self, id: Id) -> Class {
        self.graph.nodes[id].class
    }

    /// Starts the instruction of a node: counts its operands' uses, and locks their registers.
    pub fn begin(&mut self, id: Id) {
        for &operand in &self.graph.nodes[id].operands {
            self.allocations[operand].uses.pop();
            if let Some(number) = self.allocations[operand].register {
                self.banks[self.class(operand) as usize].locked |= 1 << number;
            }
        }
    }

    /// Loads those of a node's operands that are columns and will be read again, while there are registers to spare.
    ///
    /// A caller's array need not be aligned, and then each use as a memory operand reads two cache lines.
    pub fn keep_reused_columns(&mut self, id: Id, out: &mut Output) {
        for &operand in &self.graph.nodes[id].operands {
            let Bank { usable, locked, occupied, .. } = self.banks[Class::Vector as usize];
            if matches!(self.graph.nodes[operand].location(), Some(Location::Column(_)))
                && !self.allocations[operand].uses.is_empty()
                && (usable & !locked & !occupied).count_ones() as usize > MAX_OPERANDS
            {
                self.number(operand, out);
            }
        }
    }

    /// Ends the instruction, and frees the registers and spill slots of the values that are now dead.
    pub fn end(&mut self, id: Id) {
        for &value in self.graph.nodes[id].operands.iter().chain([&id]) {
            if self.allocations[value].uses.is_empty() {
                self.release(value);
                let location = self.allocations[value].location.take();
                self.free_slots.extend(location.filter(|_| self.graph.nodes[value].location().is_none()));
            }
        }
        self.banks.iter_mut().for_each(|bank| bank.locked = 0);
    }

    /// Frees the register of a value, unless it is pinned, and gives its number.
    fn release(&mut self, id: Id) -> Option<u8> {
        let bank = &mut self.banks[self.graph.nodes[id].class as usize];
        let number = self.allocations[id].register.take_if(|&mut number| bank.usable >> number & 1 == 1)?;
        bank.occupants[usize::from(number)] = None;
        bank.occupied &= !(1 << number);
        Some(number)
    }

    fn assign(&mut self, id: Id, number: u8) -> u8 {
        let bank = &mut self.banks[self.graph.nodes[id].class as usize];
        bank.occupants[usize::from(number)] = Some(id);
        bank.occupied |= 1 << number;
        self.allocations[id].register = Some(number);
        number
    }

    /// A scratch register, which is locked until the end of the instruction.
    pub fn temporary(&mut self, class: Class, out: &mut Output) -> u8 {
        let bank = &self.banks[class as usize];
        let free = bank.usable & !bank.locked & !bank.occupied;
        let number = if free != 0 { free.trailing_zeros() as u8 } else { self.evict(class, out) };
        self.banks[class as usize].locked |= 1 << number;
        number
    }

    fn evict(&mut self, class: Class, out: &mut Output) -> u8 {
        let bank = &self.banks[class as usize];
        let occupants =
            (0..32).filter(|number| bank.locked >> number & 1 == 0).filter_map(|number| bank.occupants[number]);
        // A value that is in memory already is evicted first: it needs no store, and can often be a memory operand.
        let dispensable =
            |&id: &Id| (self.graph.nodes[id].location().is_some(), self.allocations[id].uses.last().copied());
        let id = occupants.max_by_key(dispensable).expect("an instruction locks few registers");
        let number = self.release(id).expect("a holder has a register");
        if self.allocations[id].location.is_none() {
            let location = self.free_slots.pop().unwrap_or_else(|| out.new_spill_slot());
            out.save(class, number, location);
            self.allocations[id].location = Some(location);
        }
        number
    }

    fn copy(&self, class: Class, number: u8, from: Id, out: &mut Output) {
        match self.allocations[from] {
            Allocation { register: Some(source), .. } => {
                emit!(out.code, MOVE.code(out.isa), out.isa.vector(number), out.isa.vector(source));
            }
            Allocation { location, .. } => out.load(class, number, location.expect("a live value is somewhere")),
        }
    }

    pub fn is_in_register(&self, id: Id) -> bool {
        self.allocations[id].register.is_some()
    }

    /// Whether an operand is in a register that nothing needs after this instruction.
    pub fn is_last_use(&self, id: Id) -> bool {
        let usable = self.banks[self.class(id) as usize].usable;
        self.allocations[id].uses.is_empty()
            && self.allocations[id].register.is_some_and(|number| usable >> number & 1 == 1)
    }

    /// The number of the register of an operand, which is loaded if need be.
    pub fn number(&mut self, id: Id, out: &mut Output) -> u8 {
        self.allocations[id].register.unwrap_or_else(|| {
            let number = self.temporary(self.class(id), out);
            self.copy(self.class(id), number, id, out);
            self.assign(id, number)
        })
    }

    /// The register of an operand, which is loaded if need be.
    pub fn register(&mut self, id: Id, out: &mut Output) -> Register {
        let number = self.number(id, out);
        out.register(self.class(id), number)
    }

    /// A register or memory operand. Ask for it after the other operands, since its address may be in RAX.
    pub fn operand(&mut self, id: Id, out: &mut Output) -> Operand {
        match self.allocations[id] {
            Allocation { register: None, location: Some(location), .. }
                if self.class(id) == Class::Vector && out.is_operand(location) =>
            {
                out.operand(location).into()
            }
            _ => self.register(id, out).into(),
        }
    }

    /// The register for the result of a node, which differs from those of its operands.
    pub fn distinct_result(&mut self, id: Id, out: &mut Output) -> u8 {
        let number = self.temporary(self.class(id), out);
        self.assign(id, number)
    }

    /// The register for the result of a node, once its operands are in place. It may be one of theirs.
    pub fn result(&mut self, id: Id, out: &mut Output) -> u8 {
        let can_give = |&&operand: &&Id| self.class(operand) == self.class(id) && self.is_last_use(operand);
        match self.graph.nodes[id].operands.iter().find(can_give).and_then(|&operand| self.release(operand)) {
            Some(number) => self.assign(id, number),
            None => self.distinct_result(id, out),
        }
    }

    /// A register with the value of an operand, for the instruction to overwrite.
    pub fn overwritable(&mut self, id: Id, out: &mut Output) -> u8 {
        if self.is_last_use(id) {
            return self.number(id, out);
        }
        let number = self.temporary(Class::Vector, out);
        self.copy(Class::Vector, number, id, out);
        number
    }

    /// Records that the result of a node is in a register from [`overwritable`](Self::overwritable).
    pub fn overwritten(&mut self, id: Id, number: u8) {
        if let Some(operand) = self.banks[Class::Vector as usize].occupants[usize::from(number)] {
            self.release(operand);
        }
        self.assign(id, number);
    }
}
