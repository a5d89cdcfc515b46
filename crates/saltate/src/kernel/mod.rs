//! Kernels on the caller's own arrays.
//!
//! Declare variables, say what to compute, and [compile](KernelBuilder::compile) it. Then bind arrays to a [`Call`],
//! and run that as often as you like. For arrays of different shapes or types, reductions and threads, bind them to a
//! [`Broadcast`] instead.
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
mod blocks;
mod bound;
mod broadcast;
mod builder;
mod call;
mod fit;
mod folds;
mod number;
mod operand;
mod operands;
mod profile;
mod reduction;
mod sharing;
mod storage;
mod strided;
mod variable;

use std::fmt;
use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::Code;
use saltate_model::kernel::{Lowered, RESULT};

pub use argument::{Argument, Element};
pub use broadcast::Broadcast;
pub use builder::{CppSource, KernelBuilder};
pub use call::{Call, Elements};
pub use number::Number;
pub use operand::Operand;
pub use reduction::Reduction;
pub use storage::Storage;
pub use variable::{Variable, VariableInfo};

use crate::{Error, Method, Result};
use profile::{Profile, Use};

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
    /// The position of the argument that takes the expression.
    result: Option<usize>,
    /// One for each argument.
    uses: Vec<Use>,
    profile: Profile,
    code: Box<dyn Code>,
    warnings: Vec<Diagnostic>,
}

impl Kernel {
    fn new(lowered: Lowered, owners: Vec<usize>, code: Box<dyn Code>, warnings: Vec<Diagnostic>) -> Self {
        let result = lowered.arguments.iter().position(|argument| argument.name == RESULT);
        let is_variable = |&position: &usize| {
            owners[position] == position && Some(position) != result && !lowered.outputs.contains(&position)
        };
        let variables = (0..owners.len()).filter(is_variable).collect();
        let uses = (0..owners.len()).map(|position| Use::of(&lowered, position)).collect();
        let profile = Profile::of(&lowered, &owners);
        Self(Arc::new(Compiled { lowered, owners, variables, result, uses, profile, code, warnings }))
    }

    /// The description of a kernel, with nothing in it yet.
    pub fn builder() -> KernelBuilder {
        KernelBuilder::default()
    }

    /// A call with no array bound yet, at step 0 of seed 0.
    pub fn call<'a>(&self) -> Call<'a> {
        Call::new(self.clone())
    }

    /// A call whose arrays are broadcast against each other, with none bound yet, at step 0 of seed 0.
    pub fn broadcast<'a>(&self) -> Broadcast<'a> {
        Broadcast::new(self.clone())
    }

    /// Its variables that have an array of their own, each with what that must be like.
    pub fn variables(&self) -> impl Iterator<Item = VariableInfo<'_>> {
        self.0.variables.iter().map(|&position| self.variable(position))
    }

    /// What the array for its [`expression`](KernelBuilder::expression) must be like, if it has one.
    pub fn result(&self) -> Option<VariableInfo<'_>> {
        Some(self.variable(self.0.result?))
    }

    /// The entries of its [gradient](KernelBuilder::gradient), [right-hand side](KernelBuilder::right_hand_side) or
    /// [Jacobian](KernelBuilder::jacobian), row by row, with names such as `dv/dt` and `d(dv/dt)/dw`.
    ///
    /// [`Broadcast::evaluate_outputs`] gives them in one array. Each can also be bound by its name.
    pub fn outputs(&self) -> impl Iterator<Item = VariableInfo<'_>> {
        self.0.lowered.outputs.clone().map(|position| self.variable(position))
    }

    /// How its [outputs](Self::outputs) are arranged: two axes for a Jacobian, one for the others, and none without.
    pub fn output_shape(&self) -> &[usize] {
        &self.0.lowered.output_shape
    }

    /// The variables that have a differential equation, in the order of the equations.
    pub fn states(&self) -> impl Iterator<Item = &str> {
        self.0.lowered.states.iter().map(String::as_str)
    }

    /// Whether a run calls Rust code that was given for a [`Function`](crate::Function).
    pub fn calls_host(&self) -> bool {
        self.0.profile.calls_host
    }

    /// How its differential equations are integrated, if it advances any.
    pub fn method(&self) -> Option<Method> {
        self.0.lowered.method
    }

    /// What may not do what was meant.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.0.warnings
    }
}

/// Its arguments by position: the variables, then the result and the outputs.
impl Kernel {
    #[inline]
    fn variable(&self, position: usize) -> VariableInfo<'_> {
        let (argument, used) = (&self.0.lowered.arguments[position], self.0.uses[position]);
        VariableInfo {
            name: &argument.name,
            dimension: argument.shape.dimension,
            storage: Storage::from_ir(argument.storage),
            shared: argument.shared,
            used: used.is_used(),
            written: used.is_written,
        }
    }

    fn position(&self, name: &str) -> Result<usize> {
        let names = self.0.lowered.arguments.iter().map(|argument| argument.name.as_str());
        let position = (names.clone().position(|known| known == name))
            .ok_or_else(|| Error::unknown("the kernel has no variable", name, names.filter(|&name| name != RESULT)))?;
        match self.0.owners[position] {
            owner if owner == position => Ok(position),
            owner => {
                Err(fit::refuse(Kind::Model, name, format!("lies in the array of `{}`", self.variable(owner).name)))
            }
        }
    }

    /// The position of the variable at an index of [`variables`](Self::variables).
    #[inline]
    fn position_at(&self, index: usize) -> Result<usize> {
        let missing = || Error::new(Kind::Name, format!("the kernel has no variable at the index {index}"));
        self.0.variables.get(index).copied().ok_or_else(missing)
    }

    #[inline]
    fn result_position(&self) -> Result<usize> {
        self.0.result.ok_or_else(|| match self.output_shape() {
            [] => Error::new(Kind::Model, "the kernel has no expression, so it has no result"),
            _ => Error::new(Kind::Model, "the kernel has outputs in place of a result: use `evaluate_outputs`"),
        })
    }

    /// Whether an argument is the result or an output.
    fn is_computed(&self, position: usize) -> bool {
        Some(position) == self.0.result || self.0.lowered.outputs.contains(&position)
    }
}

impl fmt::Debug for Kernel {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Kernel").field("variables", &self.variables().collect::<Vec<_>>()).finish_non_exhaustive()
    }
}
