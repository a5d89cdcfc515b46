//! The ways to implement a function, and the choice among them for a target.

use std::fmt;
use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind, list};
use saltate_ir::{ArrayFunction, CppFunction, ScalarFunction, Type, Value};

use crate::{Function, Lowering, Typed};

/// Who an implementation is for.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Audience {
    /// One target, by name.
    Target(&'static str),
    /// Every target that can call this language.
    Language(&'static str),
    /// Every target.
    Portable,
}

impl fmt::Display for Audience {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Target(name) | Self::Language(name) => f.write_str(name),
            Self::Portable => f.write_str("portable"),
        }
    }
}

/// What a dynamic implementation may know of the call that it is made for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Caller<'a> {
    /// The name of the group or the set of synapses.
    pub part: &'a str,
    /// Its time step in seconds, if it has one.
    pub dt: Option<f64>,
    /// The types in which the arguments are passed.
    pub argument_types: &'a [Type],
    /// The type of the result.
    pub result_type: Type,
}

/// C++ text with the functions that it calls, each under the name that it uses.
#[derive(Clone, Debug, Default)]
pub struct Cpp {
    /// The text and what its build needs. Its own list of dependencies is filled in when it is lowered.
    pub function: CppFunction,
    /// What the text calls.
    pub dependencies: Vec<(String, Arc<Function>)>,
    /// Whether it takes the element's index as a last argument.
    pub takes_element: bool,
}

type BuildsIr = dyn Fn(&mut Lowering, &[Value]) -> Value + Send + Sync;
type MakesImplementation = dyn Fn(Caller<'_>) -> Implementation + Send + Sync;

/// How a function is computed.
#[derive(Clone)]
pub enum Implementation {
    /// An expression in the arguments, which is inlined.
    Body(Arc<Typed<usize>>),
    /// Code that writes the IR for a call.
    Ir(Arc<BuildsIr>),
    /// Whatever another function does.
    Like(Arc<Function>),
    /// A Rust function of one element, and whether it is told which.
    Scalar(Arc<ScalarFunction>, bool),
    /// A Rust function over arrays, and whether it is told the elements.
    Array(Arc<ArrayFunction>, bool),
    /// C++ text.
    Cpp(Arc<Cpp>),
    /// One that is made anew for each caller.
    Dynamic(Arc<MakesImplementation>),
    /// None can be had here, for this reason.
    Unavailable(String),
}

impl Implementation {
    /// Code that writes the IR for a call.
    pub fn ir(build: impl Fn(&mut Lowering, &[Value]) -> Value + Send + Sync + 'static) -> Self {
        Self::Ir(Arc::new(build))
    }

    pub(crate) fn functions(&self) -> Box<dyn Iterator<Item = &Arc<Function>> + '_> {
        match self {
            Self::Body(body) => Box::new(body.functions()),
            Self::Like(function) => Box::new(std::iter::once(function)),
            Self::Cpp(cpp) => Box::new(cpp.dependencies.iter().map(|(_, function)| function)),
            _ => Box::new(std::iter::empty()),
        }
    }
}

impl Function {
    pub(crate) fn differs_between_targets(&self) -> bool {
        self.implementations.iter().any(|(audience, _)| *audience != Audience::Portable)
    }

    /// The first implementation that is available among `audiences`, which go from the most specific to the least.
    pub(crate) fn choose(&self, audiences: &[Audience], caller: Caller<'_>) -> Result<Implementation, Diagnostic> {
        let mut reasons = Vec::new();
        for audience in audiences {
            let mut chosen = self.implementations.iter().find(|(known, _)| known == audience).map(|(_, it)| it.clone());
            while let Some(Implementation::Dynamic(make)) = &chosen {
                chosen = Some(make(caller));
            }
            match chosen {
                Some(Implementation::Unavailable(reason)) => {
                    reasons.push(format!("the one for `{audience}` is unavailable: {reason}"))
                }
                Some(implementation) => return Ok(implementation),
                None => {}
            }
        }
        let target = audiences.first().unwrap_or(&Audience::Portable);
        let others = self.implementations.iter().map(|(audience, _)| audience).filter(|it| !audiences.contains(it));
        let others = Some(list(others, "and")).filter(|others| !others.is_empty());
        let error =
            Diagnostic::error(Kind::Model, format!("`{}` has no implementation for the target `{target}`", self.name))
                .at(self.origin.clone())
                .with_note(
                    others
                        .map_or("it has none for any other target".into(), |others| format!("it has one for {others}")),
                )
                .with_help("give it a body, which serves every target");
        Err(reasons.into_iter().fold(error, Diagnostic::with_note))
    }
}
