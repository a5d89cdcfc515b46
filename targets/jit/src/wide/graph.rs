//! Straight code as machine instructions on values that have no registers yet.

use rustc_hash::FxHashMap;
use saltate_ir::{Storage, TableId};
use smallvec::SmallVec;

use super::opcodes::{self, Opcode};

/// A position in a [`Graph`].
pub type Id = usize;

/// The kind of register that holds a value.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Class {
    Vector,
    Mask,
}

/// Which lanes of its vectors are elements.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Lanes {
    All,
    /// Those in the tail mask. The others compute on zeros, and have no effects.
    Masked,
    /// The first. The others repeat it.
    One,
}

/// Memory that holds a value, so that it need not stay in a register.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Location {
    /// These bits in every lane.
    Constant(u64),
    /// `first + step*lane`, wrapping.
    Progression { first: u64, step: u64 },
    /// The word at an offset of the frame, in every lane.
    Word(u32),
    /// A whole register at an offset of the frame.
    Spilled(u32),
    /// A vector of the values of one of the kernel's tables, from a position on.
    TablePart { table: TableId, first: u32 },
    /// Words of an array that is never written.
    Column(Cells),
}

/// Consecutive values of an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Cells {
    /// The offset of the word in the frame that has the array's address.
    pub base: u32,
    pub storage: Storage,
    /// How many elements after the loop's counter they start; `None` for the value that all elements share.
    pub offset: Option<u8>,
}

/// What a position counts from.
#[derive(Clone, Copy, Debug)]
pub enum Base {
    /// The address in the word at an offset of the frame.
    Array(u32),
    /// An address.
    Table(usize),
}

/// What a node does. Those from `Store` on have no result.
#[derive(Clone, Copy, Debug)]
pub enum Action {
    /// Nothing: the value is in memory.
    InMemory(Location),
    /// One instruction, perhaps with an immediate.
    Apply(Opcode, Option<u8>),
    /// `±(a*b) ± c`.
    Fused { negates_product: bool, negates_term: bool },
    /// `if a { b } else { c }`.
    Blend,
    /// The loop's counter times a factor, in every lane.
    Counter(u64),
    /// Cells as lanes of 64 bits, with 0 or 1 for a boolean.
    Load(Cells),
    /// The cells of so many bytes at the positions `a`, which are known to be inside the array, side by side.
    Gather(Base, u8),
    /// The same for the elements of the list, where [`Cells::offset`] says which.
    GatherListed(Cells),
    /// The [`Helper`](crate::host::Helper) at an address, on `b` and `c`, for the lanes where `a` holds; elsewhere 0.
    Helper(usize),
    /// Writes lanes that are ready for their storage.
    Store(Cells),
    /// Writes lanes to the elements of the list, where [`Cells::offset`] says which.
    Scatter(Cells),
    /// Puts a value of the prologue where the loops find it.
    StoreUniform(Location),
    /// Appends the elements where `a` holds, which start so many after the loop's counter.
    Select(u8),
}

impl Action {
    pub fn has_result(self) -> bool {
        !matches!(self, Self::Store(_) | Self::Scatter(_) | Self::StoreUniform(_) | Self::Select(_))
    }

    pub fn latency(self) -> u8 {
        match self {
            Self::Apply(opcode, _) => opcode.latency,
            Self::Fused { .. } => opcodes::MADD_132.latency,
            Self::Blend => opcodes::BLEND.latency,
            Self::Gather(..) => 25,
            Self::GatherListed(_) => 15,
            _ => 0,
        }
    }
}

pub struct Node {
    pub action: Action,
    pub class: Class,
    pub operands: SmallVec<[Id; 3]>,
    /// The nodes whose effects or loads must come first.
    pub after: Vec<Id>,
}

impl Node {
    /// The nodes that must come first.
    pub fn predecessors(&self) -> impl Iterator<Item = Id> + '_ {
        self.operands.iter().chain(&self.after).copied()
    }

    pub fn location(&self) -> Option<Location> {
        if let Action::InMemory(location) = self.action { Some(location) } else { None }
    }
}

/// Nodes, each after its predecessors. Those that no effect needs are never emitted.
#[derive(Default)]
pub struct Graph {
    pub nodes: Vec<Node>,
    /// For each of the interleaved vectors, the nodes without a result.
    pub effects: Vec<Vec<Id>>,
    in_memory: FxHashMap<(Location, Class), Id>,
}

impl Graph {
    pub fn push(&mut self, action: Action, class: Class, operands: &[Id]) -> Id {
        let id = self.nodes.len();
        self.nodes.push(Node { action, class, operands: operands.into(), after: Vec::new() });
        if let Some(effects) = self.effects.last_mut().filter(|_| !action.has_result()) {
            effects.push(id);
        }
        id
    }

    pub fn in_memory(&mut self, location: Location, class: Class) -> Id {
        if let Some(&id) = self.in_memory.get(&(location, class)) {
            return id;
        }
        let id = self.push(Action::InMemory(location), class, &[]);
        self.in_memory.insert((location, class), id);
        id
    }
}
