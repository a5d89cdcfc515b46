//! What each group and each set of synapses declares.

use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_check::reserved_as;
use saltate_diagnostics::Location;
use saltate_plan::{ClockId, PartId, Side, Span};

use super::globals::Globals;
use super::variable::VariableId;

/// The names of one part.
#[derive(Debug)]
pub(crate) struct Namespace {
    pub name: String,
    /// Where the model names it.
    pub location: Option<Location>,
    pub kind: SpaceKind,
    /// The number of elements, if it is known before the run.
    pub size: Option<usize>,
    /// The clock that gives `t` and `dt` in all of the part's code.
    pub clock: ClockId,
    pub constants: Arc<Globals>,
    pub variables: FxHashMap<String, VariableId>,
    /// The `xi` and `xi_NAME` of its equations.
    pub noises: Vec<String>,
    /// The names whose hiding has been warned of.
    pub hidden: FxHashSet<String>,
    pub column_names: FxHashSet<String>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum SpaceKind {
    Group,
    /// An end is `None` if the model names none that exists.
    Synapses {
        source: Option<Subject>,
        target: Option<Subject>,
    },
    /// A kernel on a host's arrays. Its variables may take the names `t`, `dt` and `i`.
    Kernel,
}

/// A part, or a subgroup.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) struct Subject {
    pub part: PartId,
    /// `None` for all elements.
    pub span: Option<Span>,
}

impl Subject {
    /// The index of its first element in the whole part.
    pub fn start(self) -> u32 {
        self.span.map_or(0, |span| span.start)
    }
}

impl From<PartId> for Subject {
    fn from(part: PartId) -> Self {
        Self { part, span: None }
    }
}

impl Namespace {
    /// One without a name or variables, on the main clock.
    pub fn new(kind: SpaceKind, constants: Globals) -> Self {
        Self {
            name: String::new(),
            location: None,
            kind,
            size: None,
            clock: ClockId::MAIN,
            constants: Arc::new(constants),
            variables: FxHashMap::default(),
            noises: Vec::new(),
            hidden: FxHashSet::default(),
            column_names: FxHashSet::default(),
        }
    }

    pub fn is_synapses(&self) -> bool {
        matches!(self.kind, SpaceKind::Synapses { .. })
    }

    /// What is at an end of the synapses.
    pub fn end(&self, side: Side) -> Option<Subject> {
        match (self.kind, side) {
            (SpaceKind::Synapses { source, .. }, Side::Pre) => source,
            (SpaceKind::Synapses { target, .. }, Side::Post) => target,
            _ => None,
        }
    }

    /// The number of elements in a span, or else in the whole part.
    pub fn size_of(&self, span: Option<Span>) -> Option<usize> {
        span.map(|span| span.range().len()).or(self.size)
    }

    /// Why no variable or temporary of this part may have a name.
    pub fn reserves(&self, name: &str) -> Option<&'static str> {
        let built_in = match (self.kind, name) {
            (SpaceKind::Kernel, _) => false,
            (SpaceKind::Synapses { .. }, "j") => true,
            _ => matches!(name, "t" | "dt" | "i" | "N" | "t_in_timesteps"),
        };
        reserved_as(name).or(built_in.then_some("built in")).or(is_noise(name).then_some("a noise"))
    }
}

pub(crate) fn is_noise(name: &str) -> bool {
    name == "xi" || name.starts_with("xi_")
}

/// A name without its `_pre` or `_post`, and the end that it means.
pub(crate) fn split_suffix(name: &str) -> Option<(&str, Side)> {
    (name.strip_suffix("_pre").map(|stem| (stem, Side::Pre)))
        .or(name.strip_suffix("_post").map(|stem| (stem, Side::Post)))
}
