//! The symbol table: a model's constants, functions and variables, and what a name means where.

mod context;
mod cpp;
mod globals;
mod names;
mod namespace;
mod order;
mod variable;

pub(crate) use context::{Context, column_of_zeros};
pub use globals::implement_by_body;
pub(crate) use globals::{DEFAULT_DT, Globals, nearly_whole, parse};
pub(crate) use names::{Names, Noise, Site};
pub(crate) use namespace::{Namespace, SpaceKind, Subject, is_noise, split_suffix};
pub(crate) use order::{cycle_error, dependency_order};
pub(crate) use variable::{Changes, Expr, Link, LinkIndex, Place, Ref, Role, Stored, Variable, VariableId};
