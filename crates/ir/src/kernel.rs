//! A finished kernel.

use std::sync::Arc;

use smallvec::SmallVec;

use crate::{Callee, Op, Storage, Table, Type};

macro_rules! index_type {
    ($(#[$doc:meta] $name:ident),* $(,)?) => {$(
        #[$doc]
        #[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Hash)]
        pub struct $name(pub u32);

        impl $name {
            /// The one at a position in its list.
            pub fn new(index: usize) -> Self {
                Self(index as u32)
            }

            /// The position in its list.
            #[inline]
            pub fn index(self) -> usize {
                self.0 as usize
            }
        }
    )*};
}

index_type! {
    /// The result of an instruction, named by the instruction's position.
    Value,
    /// A position in [`Call::arrays`](crate::Call::arrays). The kernels of a model share one numbering.
    ArrayId,
    /// A position in [`Kernel::tables`].
    TableId,
    /// A position in [`Kernel::calls`].
    CallId,
}

/// An operation with the type of its result (for a store, of what it stores).
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Inst {
    /// What it does.
    pub op: Op,
    /// What it gives.
    pub ty: Type,
}

/// An array that a kernel may use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ArrayDecl {
    /// Where a call holds it.
    pub id: ArrayId,
    /// What the user calls it. This is any text.
    pub name: String,
    /// How it holds its values.
    pub storage: Storage,
    /// Whether it is loop-invariant: no step writes it, so what is computed from it may be kept from step to step.
    pub steady: bool,
}

/// The indices at which a kernel reaches an array.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Access {
    /// At [`Op::Element`] alone.
    Element,
    /// At the constant 0 alone.
    Shared,
    /// At computed indices, and perhaps at the other two as well.
    Indexed,
}

/// An array that a kernel does use.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct ArrayUse {
    /// Which array.
    pub decl: ArrayDecl,
    /// Where it is reached.
    pub access: Access,
    /// Whether it is loaded from.
    pub read: bool,
    /// Whether it is stored to.
    pub written: bool,
}

/// One call of a user's function.
#[derive(Clone, Debug)]
pub struct CallSite {
    /// The function.
    pub callee: Arc<Callee>,
    /// Its arguments, of the callee's parameter types.
    pub arguments: Vec<Value>,
}

/// What a value stands for in the user's model, for those who read generated code.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Note {
    /// The value; a store, where the text is a statement or a differential equation.
    pub value: Value,
    /// A name for it, which need not be unique.
    pub name: Option<String>,
    /// The equation or statement with its units. This is any text.
    pub text: String,
}

/// How a kernel will be called. This guides where a target spends its effort; any call must work all the same.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Usage {
    /// It will be called on ranges of elements.
    pub ranges: bool,
    /// It will be called on lists of elements.
    pub lists: bool,
    /// It will be called again and again, and not only to set a model up.
    pub repeated: bool,
    /// No call will have more elements than this.
    pub most_elements: usize,
}

impl Default for Usage {
    fn default() -> Self {
        Self { ranges: true, lists: true, repeated: true, most_elements: usize::MAX }
    }
}

/// Instructions that are run for each element of a call, as if for one element after another.
#[derive(Clone, Debug)]
pub struct Kernel {
    /// What it is for, such as `cells.update`. This is any text.
    pub name: String,
    /// Each instruction comes after its operands.
    pub insts: Vec<Inst>,
    /// The instructions before this one are the prologue. They give the same for every element of a call, and have
    /// no effects, so they are run once for each call that has elements. Every constant is among them.
    pub body_start: usize,
    /// A boolean: the elements where it holds are appended to [`Call::selected`](crate::Call::selected).
    pub selection: Option<Value>,
    /// The arrays that it uses, in the order of their ids.
    pub arrays: Vec<ArrayUse>,
    /// The tables that it looks values up in. None is empty.
    pub tables: Vec<Arc<Table>>,
    /// Its calls of users' functions.
    pub calls: Vec<CallSite>,
    /// Remarks on its values, in the order of the model's text.
    pub notes: Vec<Note>,
    /// How it will be called.
    pub usage: Usage,
}

impl Kernel {
    /// Every instruction with its value.
    pub fn values(&self) -> impl DoubleEndedIterator<Item = (Value, Inst)> + ExactSizeIterator + '_ {
        self.insts.iter().enumerate().map(|(index, inst)| (Value::new(index), *inst))
    }

    /// The instruction that gives a value.
    #[inline]
    pub fn inst(&self, value: Value) -> Inst {
        self.insts[value.index()]
    }

    /// The values that an instruction reads.
    pub fn operands(&self, value: Value) -> SmallVec<[Value; 4]> {
        self.inst(value).op.operands(&self.calls)
    }

    /// For each value, how often an instruction or the selection reads it.
    pub fn use_counts(&self) -> Vec<u32> {
        let mut uses = vec![0; self.insts.len()];
        let operands = self.values().flat_map(|(value, _)| self.operands(value));
        operands.chain(self.selection).for_each(|operand| uses[operand.index()] += 1);
        uses
    }

    /// Whether a value belongs to the prologue.
    #[inline]
    pub fn is_uniform(&self, value: Value) -> bool {
        value.index() < self.body_start
    }

    /// The position of an array in [`arrays`](Self::arrays), if the kernel uses it.
    pub fn slot(&self, array: ArrayId) -> Option<usize> {
        self.arrays.binary_search_by_key(&array, |used| used.decl.id).ok()
    }

    /// Whether there is no loop-carried dependence, so that distinct elements may be computed in any order or at once.
    pub fn is_independent(&self) -> bool {
        self.arrays.iter().all(|used| !used.written || used.access == Access::Element) && !self.has_state()
    }

    /// Whether it calls a stateful function of the user's. Such calls happen in order, on one thread.
    pub fn has_state(&self) -> bool {
        self.calls.iter().any(|call| call.callee.stateful)
    }

    /// Whether it does nothing.
    pub fn is_empty(&self) -> bool {
        self.insts.is_empty()
    }
}
