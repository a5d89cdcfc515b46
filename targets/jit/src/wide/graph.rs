//! The dependence graph of a basic block: machine instructions on virtual registers.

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

/// Where a value is in memory: in the constant pool, the frame or an array. It can be reloaded from there.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub enum Location {
    /// These bits in every lane.
    Constant(u64),
    /// `first + step*lane`, wrapping.
    Progression { first: u64, step: u64 },
    /// The word at an offset of the frame, in every lane.
    Word(u32),
    /// A spill slot: a whole register at an offset of the frame.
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

/// The base address of a gather.
#[derive(Clone, Copy, Debug)]
pub enum Base {
    /// The address in the word at an offset of the frame.
    Array(u32),
    /// An address.
    Table(usize),
}

/// What a node does with its operands `a`, `b` and `c`. The actions from `Store` on have side effects and no result.
#[derive(Clone, Copy, Debug)]
pub enum Action {
    /// No instruction: the value is in memory already, and is loaded where it is used.
    InMemory(Location),
    /// One instruction, perhaps with an immediate.
    Apply(Opcode, Option<u8>),
    /// `±(a*b) ± c`.
    Fused { negates_product: bool, negates_term: bool },
    /// `if a { b } else { c }`.
    Blend,
    /// A comparison of `b` and `c`, which fails in the lanes outside the mask `a`.
    MaskedCompare(Opcode, u8),
    /// An instruction on `b` and `c`. The lanes outside the mask `a` keep the one of them at the position `kept`.
    MaskedApply { opcode: Opcode, kept: u8 },
    /// The same for [`Fused`](Self::Fused), on the three operands after the mask.
    MaskedFused { negates_product: bool, negates_term: bool, kept: u8 },
    /// The loop's counter times a factor, in every lane.
    Counter(u64),
    /// Cells as lanes of 64 bits, with 0 or 1 for a boolean.
    Load(Cells),
    /// Gathers cells of this many bytes into one packed vector. The positions `a` are already clamped to the array.
    Gather(Base, u8),
    /// Gathers the cells of the listed elements, starting [`Cells::offset`] entries after the loop's counter.
    GatherListed(Cells),
    /// The [`Helper`](crate::host::Helper) at an address, on `b` and `c`, for the lanes where `a` holds; elsewhere 0.
    Helper(usize),
    /// Stores lanes that have been converted to the array's storage.
    Store(Cells),
    /// Scatters lanes to the listed elements, as `GatherListed` finds them.
    Scatter(Cells),
    /// Stores a value of the prologue in the frame, for the loops to read.
    StoreUniform(Location),
    /// Appends the elements where `a` holds to the selection. The first lane is this many after the loop's counter.
    /// If there is a mask `b`, it is that of the next vector.
    Select(u8),
}

impl Action {
    pub fn has_result(self) -> bool {
        !matches!(self, Self::Store(_) | Self::Scatter(_) | Self::StoreUniform(_) | Self::Select(_))
    }

    pub fn latency(self) -> u8 {
        match self {
            Self::Apply(opcode, _) | Self::MaskedCompare(opcode, _) | Self::MaskedApply { opcode, .. } => {
                opcode.latency
            }
            Self::Fused { .. } | Self::MaskedFused { .. } => opcodes::MADD_132.latency,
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
    pub operands: SmallVec<[Id; 4]>,
    /// Memory dependences: the loads and stores that must come first, though they are not operands.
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
