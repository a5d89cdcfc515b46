//! Names, units and types: an expression is checked into a typed tree, and a typed tree is lowered to the IR.
//!
//! One run reports every independent mistake: a part that fails silences only what would follow from it. This crate
//! also holds what a function is, and the built-in ones. It knows targets by name alone.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod binomial;
mod builtin;
mod call;
mod checker;
mod cure;
mod divisor;
mod function;
mod guard;
mod implementation;
mod lower;
mod operator;
mod overflow;
mod scope;
mod spelling;
mod timed_array;
mod typed;

pub use binomial::binomial;
pub use builtin::{builtin_function, builtin_function_names, fractional_timestep};
pub use checker::{check, check_declaration, evaluate};
pub use cure::{describe, usual_unit};
pub use function::{ArgumentUnit, DEEPEST_CALLS, Function, LARGEST_EXPANSION, Parameter, ResultType, ResultUnit};
pub use implementation::{Audience, Caller, Cpp, Implementation};
pub use lower::{Lowering, stream_named};
pub use scope::{Constant, Scope, Symbol, builtin_symbol, reserved_as};
pub use spelling::unknown_name;
pub use timed_array::timed_array;
pub use typed::{Shape, Typed};
