//! The kernel IR: what every model is lowered to, and all that a target sees.
//!
//! A [`Kernel`] is a flat, typed list of instructions that is run for each of some elements. It fixes every rounding,
//! so targets that follow it agree bit for bit. It knows nothing of units or neurons.
//!
//! - [`Builder`] makes kernels. It folds constants, shares equal values, and drops what is dead.
//! - [`Algebra`] rewrites the inside of an integration step; [`hoist`] moves out what does not change between steps.
//! - [`Builder::derivatives`] differentiates values symbolically.
//! - [`math`] defines the elementary functions and the random numbers, once for all targets.
//! - [`Target`] turns kernels into [`Code`]; [`Reference`] is the plain evaluation that the others are held against.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod algebra;
mod array;
mod builder;
mod callee;
mod derivative;
mod finish;
mod fold;
mod hoist;
mod horner;
mod kernel;
pub mod math;
mod op;
mod print;
mod reference;
mod scalar;
mod target;
mod verify;

pub use algebra::Algebra;
pub use array::{Array, Cell, Cells, Data};
pub use builder::{Builder, Rate};
pub use callee::{
    ArrayCall, ArrayFunction, Build, Callee, CalleeCode, CppDependency, CppFunction, ScalarCall, ScalarFunction, Table,
    Values, ValuesMut,
};
pub use derivative::NoDerivative;
pub use hoist::{Hoisted, hoist};
pub use horner::fuse_polynomials;
pub use kernel::{Access, ArrayDecl, ArrayId, ArrayUse, CallId, CallSite, Inst, Kernel, Note, TableId, Usage, Value};
pub use math::{Math1, Math2, Rare};
pub use op::{Binary, Comparison, Op, Unary};
pub use reference::Reference;
pub use scalar::{Scalar, Storage, Type};
pub use target::{Call, Code, Elements, Fault, Scratch, Steps, Target};
pub use verify::verify;
