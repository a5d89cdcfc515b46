//! A kernel as the host describes it.

use saltate_check::stream_named;
use saltate_ir::Storage;
use saltate_plan::PartId;
use saltate_syntax::Text;

use crate::integrate::Method;
use crate::spec;

/// A kernel's variables all belong to one part.
pub(super) const PART: PartId = PartId::FIRST;

/// What a kernel does for each element, in the order of these fields. Any of them may be absent.
#[derive(Clone, Debug, Default)]
pub struct Spec {
    /// Its constants and functions.
    pub globals: spec::Globals,
    /// Its variables, besides those that the equations define.
    pub variables: Vec<Declaration>,
    /// Equations, which are advanced by one step.
    pub equations: Option<Text>,
    /// How; by default, as in a model.
    pub method: Option<Method>,
    /// Statements.
    pub statements: Option<Text>,
    /// An expression whose value is kept.
    pub expression: Option<Text>,
    /// A condition that selects elements.
    pub condition: Option<Text>,
    /// The variables by which the expression is differentiated, one after another.
    pub derivatives: Vec<String>,
    /// Several values to keep.
    pub outputs: Option<Outputs>,
}

impl Spec {
    /// A number that follows from all that the kernel computes, and from nothing else, such as how it is stored.
    pub(super) fn stream(&self) -> u64 {
        let texts = [&self.equations, &self.statements, &self.expression, &self.condition, &self.globals.dt];
        let mut parts: Vec<&str> = texts.iter().map(|text| text.as_ref().map_or("", Text::as_str)).collect();
        parts.push(self.method.map_or("", Method::name));
        let mut constants: Vec<[&str; 2]> =
            self.globals.constants.iter().map(|(name, value)| [name.as_str(), value.as_str()]).collect();
        constants.sort_unstable();
        parts.extend(constants.concat());
        stream_named(&parts.join("\0"))
    }
}

/// A variable in an array of the host's. If the equations define it too, this says only how it is stored.
#[derive(Clone, Debug)]
pub struct Declaration {
    /// Its name.
    pub name: String,
    /// Its unit, or `integer` or `boolean`.
    pub unit: Text,
    /// How the array holds it; by default, in 64 bits.
    pub storage: Option<Storage>,
    /// Whether there is one value for all elements.
    pub shared: bool,
    /// Whether statements may not write it.
    pub read_only: bool,
    /// An integer variable that gives its index.
    pub through: Option<String>,
    /// A boolean variable without which it keeps its value.
    pub guard: Option<String>,
}

/// Values that a kernel writes to one array each, in place of its usual work.
#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Outputs {
    /// The derivatives of its expression by these variables. The expression itself is not kept.
    Gradient(Vec<String>),
    /// The right sides of its differential equations, which are not advanced.
    RightHandSide,
    /// The derivatives of those by these variables, or else by the equations' own.
    Jacobian(Option<Vec<String>>),
}

impl Outputs {
    /// Whether they come from the equations.
    pub(super) fn are_of_equations(&self) -> bool {
        !matches!(self, Self::Gradient(_))
    }
}
