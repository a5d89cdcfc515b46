//! Kernels on the caller's own arrays.
//!
//! Declare variables, say what to compute, and [compile](KernelBuilder::compile) it. Then bind arrays to a [`Call`],
//! and run that as often as you like.
//!
//! ```
//! use saltate::units::ms;
//! use saltate::{Kernel, Target};
//!
//! let kernel = Kernel::builder()
//!     .equations("dv/dt = (20*mV - v)/tau : volt")
//!     .parameter("tau", "second")
//!     .dt(1.0 * ms)
//!     .condition("v > 15*mV")
//!     .compile(Target::default())?;
//!
//! let mut v = vec![0.0, 0.0149, 0.010];
//! let mut call = kernel.call().with("v", &mut v)?.with("tau", 10.0 * ms)?;
//! assert_eq!(call.run()?, [1]);
//! # Ok::<(), saltate::Error>(())
//! ```

mod argument;
mod bound;
mod builder;
mod call;
mod sharing;
mod storage;
mod variable;

use std::fmt;
use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::Code;
use saltate_model::kernel::{Lowered, RESULT};

pub use argument::{Argument, Element};
pub use builder::{CppSource, KernelBuilder};
pub use call::{Call, Elements};
pub use storage::Storage;
pub use variable::{Variable, VariableInfo};

use crate::{Error, Method, Result};

/// Compiled code for one formula, some statements, or a step of some equations. See the [module](self).
///
/// It is `Send` and `Sync`. Clones share the code, which is freed with the last of them and of their calls.
#[derive(Clone)]
pub struct Kernel(Arc<Compiled>);

struct Compiled {
    lowered: Lowered,
    /// For each argument, the position of the one whose array it uses.
    owners: Vec<usize>,
    /// The positions of the arguments that a host binds by name.
    variables: Vec<usize>,
    code: Box<dyn Code>,
    warnings: Vec<Diagnostic>,
}

impl Kernel {
    /// The description of a kernel, with nothing in it yet.
    pub fn builder() -> KernelBuilder {
        KernelBuilder::default()
    }

    /// A call with no array bound yet, at step 0 of seed 0.
    pub fn call<'a>(&self) -> Call<'a> {
        Call::new(self.clone())
    }

    /// Its variables that have an array of their own, each with what that must be like.
    pub fn variables(&self) -> impl Iterator<Item = VariableInfo<'_>> {
        self.0.variables.iter().map(|&position| self.variable(position))
    }

    /// The position among the arguments of the variable at an index of [`variables`](Self::variables).
    #[inline]
    fn position_at(&self, index: usize) -> Result<usize> {
        let missing = || Error::new(Kind::Name, format!("the kernel has no variable at the index {index}"));
        self.0.variables.get(index).copied().ok_or_else(missing)
    }

    /// What the array for its [`expression`](KernelBuilder::expression) must be like, if it has one.
    pub fn result(&self) -> Option<VariableInfo<'_>> {
        Some(self.variable(self.0.lowered.arguments.iter().position(|argument| argument.name == RESULT)?))
    }

    fn variable(&self, position: usize) -> VariableInfo<'_> {
        let Lowered { kernel, arguments, .. } = &self.0.lowered;
        let (argument, used) =
            (&arguments[position], kernel.slot(saltate_ir::ArrayId::new(position)).map(|slot| &kernel.arrays[slot]));
        VariableInfo {
            name: &argument.name,
            dimension: argument.shape.dimension,
            storage: Storage::from_ir(argument.storage),
            shared: argument.shared,
            used: used.is_some(),
            written: used.is_some_and(|used| used.written),
        }
    }

    /// How its differential equations are integrated, if it has any.
    pub fn method(&self) -> Option<Method> {
        self.0.lowered.method
    }

    /// What may not do what was meant.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.warnings
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kernel").field("variables", &self.variables().collect::<Vec<_>>()).finish_non_exhaustive()
    }
}
