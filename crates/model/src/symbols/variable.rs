//! The variables of a model, and how expressions refer to them.

use saltate_check::{Shape, Typed};
use saltate_diagnostics::Location;
use saltate_ir::{ArrayId, Storage};
use saltate_plan::{PartId, Side};
use saltate_units::Dimension;

/// A position among all the variables of a model.
pub(crate) type VariableId = usize;

/// Whose value is meant: the element's own, or that of an end of a synapse.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub(crate) enum Place {
    Own,
    Pre,
    Post,
}

impl From<Side> for Place {
    fn from(side: Side) -> Self {
        if side == Side::Pre { Self::Pre } else { Self::Post }
    }
}

/// What a name in an expression refers to.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ref {
    Variable(VariableId, Place),
    /// The index of an element, counted from the `first` of a subgroup.
    Element {
        place: Place,
        first: u32,
    },
    Time,
    Step,
    /// One of the part's noises.
    Noise(usize),
}

pub(crate) type Expr = Typed<Ref>;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Role {
    Parameter,
    /// It has a differential equation that is integrated in each step.
    State,
    /// It has a differential equation that is solved when a spike arrives.
    EventDriven,
    Subexpression,
    /// A subexpression that is flagged `constant over dt`.
    Frozen,
    /// The sum over synapses that goes into a variable at one of their ends.
    Summed(VariableId, Side),
    /// Another name for the values of some other variable; see [`Variable::link`].
    Linked,
    Temporary,
    /// Something that Saltate keeps, and that statements may only read.
    BuiltIn,
}

/// How often the model's text writes a variable once the run has begun, whether that text is active or not.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) enum Changes {
    Never,
    /// Only for the elements of its group that fire an event.
    OnEvent,
    Often,
}

/// The array that holds a variable.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Stored {
    pub array: ArrayId,
    pub storage: Storage,
    /// The variable that gives its index, where that is not the element's own.
    pub through: Option<VariableId>,
}

/// Where the values of a linked variable are.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Link {
    pub variable: VariableId,
    /// The start of the subgroup that `index` counts in.
    pub first: u32,
    pub index: LinkIndex,
}

#[derive(Clone, Copy, Debug)]
pub(crate) enum LinkIndex {
    /// One to one.
    Same,
    /// All elements share the source's only value.
    First,
    /// An integer variable of the linking part gives it.
    Through(VariableId),
}

#[derive(Clone, Debug)]
pub(crate) struct Variable {
    pub name: String,
    pub part: PartId,
    /// `None` if its declaration has an error.
    pub shape: Option<Shape>,
    pub role: Role,
    /// Whether it has one value for all elements.
    pub shared: bool,
    /// Whether only `init` and `values` may set it.
    pub constant: bool,
    /// Whether it is a subexpression that reads noise, directly or not.
    pub is_noisy: bool,
    pub changes: Changes,
    pub stored: Option<Stored>,
    pub link: Option<Link>,
    /// The summed variables that go into it.
    pub sums: Vec<VariableId>,
    /// A boolean without which it keeps its value: `not_refractory`.
    pub guard: Option<VariableId>,
    /// Its derivative, or what it stands for.
    pub value: Option<Expr>,
    pub declared: Option<Location>,
    /// Its equation, for those who read generated code.
    pub text: String,
}

impl Variable {
    pub fn new(name: &str, part: PartId, shape: Option<Shape>, role: Role) -> Self {
        Self {
            name: name.to_owned(),
            part,
            shape,
            role,
            shared: false,
            constant: false,
            is_noisy: false,
            changes: Changes::Never,
            stored: None,
            link: None,
            sums: Vec::new(),
            guard: None,
            value: None,
            declared: None,
            text: String::new(),
        }
    }

    /// Whether `values` and the host may set it.
    pub fn is_settable(&self) -> bool {
        matches!(self.role, Role::Parameter | Role::State | Role::EventDriven)
    }

    /// The cure if it was given the unit of its derivative, as seems likely where it meets a value of `meant`.
    pub fn declared_as_rate_of(&self, meant: Dimension) -> Option<String> {
        let is_rate = matches!(self.role, Role::State | Role::EventDriven)
            && Some(self.shape?.dimension) == meant.checked_div(Dimension::SECOND)
            && self.text.rsplit(':').next().is_some_and(|unit| unit.replace(' ', "").contains("/second"));
        let name = &self.name;
        is_rate.then(|| format!("the unit after the colon is that of `{name}`, not of `d{name}/dt`: write `: {meant}`"))
    }
}
