//! The code that a function runs, and who it is for.

use std::fmt;
use std::sync::Arc;

use saltate_check::Implementation as Lowered;
use saltate_ir::{ArrayFunction, Scalar, ScalarFunction};

use super::{ArrayCall, Caller, Cpp, Function, ScalarCall};
use crate::Target;
use crate::target::{CPP, RUST};

/// Who an [`Implementation`] is for. A target takes its own first, then its language's, then that for all.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Audience {
    /// One target.
    Target(Target),
    /// The targets that call Rust: the JIT and the interpreter.
    Rust,
    /// Any C++: the C++ target, and [a kernel's text](crate::kernel::KernelBuilder::to_cpp).
    Cpp,
    /// Every target. This is what a body is for.
    All,
}

impl From<Target> for Audience {
    fn from(target: Target) -> Self {
        Self::Target(target)
    }
}

impl Audience {
    pub(super) fn internal(self) -> saltate_check::Audience {
        match self {
            Self::Target(target) => target.audiences()[0],
            Self::Rust => RUST,
            Self::Cpp => CPP,
            Self::All => saltate_check::Audience::Portable,
        }
    }
}

/// How a [`Function`] is computed. Arguments and results are bare SI numbers.
///
/// It is called only for the elements concerned. An `Err` or a panic stops the run, and comes back as an error.
#[derive(Clone)]
#[must_use]
pub struct Implementation {
    code: Code,
    takes_element: bool,
}

#[derive(Clone)]
enum Code {
    Scalar(Arc<ScalarFunction>),
    Array(Arc<ArrayFunction>),
    Cpp(Box<Cpp>),
    Like(Function),
    Dynamic(Arc<dyn Fn(Caller<'_>) -> Implementation + Send + Sync>),
    Unavailable(String),
}

impl Implementation {
    fn new(code: Code) -> Self {
        Self { code, takes_element: false }
    }

    /// A Rust function that is called for each element, by the JIT or the interpreter.
    pub fn scalar<T: Into<Scalar>>(
        function: impl Fn(ScalarCall<'_>) -> Result<T, String> + Send + Sync + 'static,
    ) -> Self {
        Self::new(Code::Scalar(Arc::new(move |call| function(call).map(Into::into))))
    }

    /// A Rust function that the interpreter calls with arrays.
    pub fn array(function: impl Fn(ArrayCall<'_>) -> Result<(), String> + Send + Sync + 'static) -> Self {
        Self::new(Code::Array(Arc::new(function)))
    }

    /// C++ text.
    pub fn cpp(text: Cpp) -> Self {
        Self::new(Code::Cpp(Box::new(text)))
    }

    /// Whatever another function with as many arguments does: a way to give one target a body of its own.
    pub fn like(function: Function) -> Self {
        Self::new(Code::Like(function))
    }

    /// One that is made anew for each group or kernel that calls the function, from its name and its time step.
    pub fn dynamic(make: impl Fn(Caller<'_>) -> Self + Send + Sync + 'static) -> Self {
        Self::new(Code::Dynamic(Arc::new(make)))
    }

    /// None, for a reason that is shown if nothing less specific can take its place.
    pub fn unavailable(reason: &str) -> Self {
        Self::new(Code::Unavailable(reason.to_owned()))
    }

    /// Asks to be told which elements it computes. It is then called for each, even with equal arguments.
    ///
    /// C++ text gets the index as one more argument, an `int64_t`.
    pub fn with_element(self) -> Self {
        Self { takes_element: true, ..self }
    }

    /// The compiler's form, or why the audience cannot run it.
    pub(super) fn lower(self, audience: Audience, function: &saltate_check::Function) -> Result<Lowered, String> {
        let (name, takes_element) = (&function.name, self.takes_element);
        match (self.code, audience) {
            (Code::Scalar(code), Audience::Rust | Audience::Target(Target::Jit | Target::Ndarray)) => {
                Ok(Lowered::Scalar(code, takes_element))
            }
            (Code::Scalar(_), _) => Err(format!("only the JIT and the interpreter can call `{name}` in Rust")),
            (Code::Array(code), Audience::Target(Target::Ndarray)) => Ok(Lowered::Array(code, takes_element)),
            (Code::Array(_), _) => Err(format!("only the interpreter can call `{name}` with arrays")),
            (Code::Cpp(text), Audience::Cpp | Audience::Target(Target::Cpp)) => text.lower(function, takes_element),
            (Code::Cpp(_), _) => Err(format!("only C++ can call `{name}` in C++")),
            (Code::Like(other), _) if other.0.parameters.len() != function.parameters.len() => {
                Err(format!("`{name}` and `{}` differ in their number of arguments", other.name()))
            }
            (Code::Like(other), _) if other.0.stateful && !function.stateful => {
                Err(format!("`{}` is stateful, so `{name}` must be too", other.name()))
            }
            (Code::Like(other), _) => Ok(Lowered::Like(other.0)),
            (Code::Unavailable(reason), _) => Ok(Lowered::Unavailable(reason)),
            (Code::Dynamic(make), _) => {
                let function = function.clone();
                Ok(Lowered::Dynamic(Arc::new(move |caller| {
                    let made = saltate_ir::Fault::catch(&function.name, || Ok(make(caller)))
                        .map_err(|fault| fault.to_string());
                    let made = made.map(|made| Self { takes_element: made.takes_element || takes_element, ..made });
                    made.and_then(|made| made.lower(audience, &function)).unwrap_or_else(Lowered::Unavailable)
                })))
            }
        }
    }
}

impl fmt::Debug for Implementation {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Implementation").finish_non_exhaustive()
    }
}
