//! A whole mechanism as written, with its INCLUDEd files in their places.
//!
//! Names, numbers and keywords are spans of the text. Statements nest no deeper than the grammar's limit, and an
//! expression is a flat list, so that input cannot deepen a walk or a drop.

#![expect(dead_code, reason = "the tree is whole, and the check of units reads only a part of it")]

use crate::sources::Span;

/// An index into [`Tree::units`].
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct UnitsId(pub usize);

#[derive(Debug, Default)]
pub struct Tree {
    pub items: Vec<Item>,
    /// The text between the parentheses of every unit, in the order of reading.
    pub units: Vec<Span>,
    /// Every name, in the order of reading.
    pub names: Vec<Span>,
    /// Whether a mistake may have hidden declarations, so that a missing one proves nothing.
    pub lost_declarations: bool,
    /// How many units were read before a mistake that may have hidden lines of a UNITS block.
    pub lost_unit_names_after: Option<usize>,
}

#[derive(Debug)]
pub struct Item {
    /// The word that starts it.
    pub keyword: Span,
    /// The empty span at its end.
    pub end: Span,
    pub kind: ItemKind,
}

#[derive(Debug)]
pub enum ItemKind {
    Title(Span),
    Define {
        name: Span,
        value: f64,
    },
    Locals(Vec<Local>),
    Units {
        open_brace: Span,
        lines: Vec<UnitsLine>,
    },
    Variables(Role, Vec<Variable>),
    Neuron(Vec<NeuronLine>),
    Code(Code),
    /// A COMMENT, a VERBATIM, UNITSON or UNITSOFF between blocks.
    Statement(Statement),
}

#[derive(Debug)]
pub struct Local {
    pub name: Span,
    pub size: Option<Number>,
}

/// A number as written, which may be the name of a DEFINE.
#[derive(Clone, Copy, Debug)]
pub struct Number {
    pub span: Span,
    pub value: f64,
}

#[derive(Debug)]
pub enum UnitsLine {
    /// `(mV) = (millivolt)`
    Definition { name: UnitsId, meaning: UnitsId },
    /// `F = 96485 (coul)`
    Number { name: Span, value: Number, units: UnitsId },
    /// `F = (faraday) (coulomb)`
    Measure { name: Span, quantity: UnitsId, units: UnitsId },
    /// `k = (foot) -> (inch)`
    Conversion { name: Span, from: UnitsId, to: UnitsId },
}

/// The block that declares a variable.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Role {
    Constant,
    Parameter,
    Assigned,
    State,
    Independent,
}

#[derive(Debug)]
pub struct Variable {
    pub name: Span,
    pub size: Option<Number>,
    /// The default value, or what follows START.
    pub value: Option<Number>,
    /// `FROM a TO b` or `<a, b>`.
    pub range: Option<[Number; 2]>,
    pub steps: Option<Number>,
    pub tolerance: Option<Number>,
    pub swept: bool,
    pub units: Option<UnitsId>,
    /// The last token before the place where units go.
    pub before_units: Span,
}

#[derive(Debug)]
pub enum NeuronLine {
    Mechanism { is_point: bool, name: Span },
    Ion { name: Span, read: Vec<Span>, write: Vec<Span>, valence: Option<Number> },
    Names { keyword: Span, names: Vec<Span> },
    Threadsafe,
    Represents(Span),
}

/// A block of statements at the top of the file.
#[derive(Debug)]
pub struct Code {
    pub kind: CodeKind,
    pub name: Option<Span>,
    pub arguments: Vec<Argument>,
    pub result: Option<UnitsId>,
    pub solve_for: Vec<Span>,
    /// Empty for a FUNCTION_TABLE.
    pub body: Block,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum CodeKind {
    Initial,
    Breakpoint,
    Constructor,
    Destructor,
    /// BEFORE or AFTER, with the word that follows.
    Hook(Span),
    Derivative,
    Kinetic,
    Linear,
    Nonlinear,
    Discrete,
    Function,
    FunctionTable,
    Procedure,
    NetReceive,
}

#[derive(Debug)]
pub struct Argument {
    pub name: Span,
    pub units: Option<UnitsId>,
}

#[derive(Debug, Default)]
pub struct Block {
    pub locals: Vec<Local>,
    pub statements: Vec<Statement>,
}

#[derive(Debug)]
pub enum Statement {
    Assign {
        target: Place,
        value: Expression,
    },
    Protect(Box<Statement>),
    Mutex {
        lock: bool,
    },
    Equation {
        adds: bool,
        left: Expression,
        right: Expression,
    },
    Call(Expression),
    Block(Block),
    If {
        branches: Vec<(Expression, Block)>,
        otherwise: Option<Block>,
    },
    While {
        condition: Expression,
        body: Block,
    },
    /// `bounds` are the first, the last and perhaps the step.
    From {
        counter: Span,
        bounds: Vec<Expression>,
        body: Block,
    },
    Solve {
        block: Span,
        steady_state: bool,
        method: Option<Span>,
    },
    Table {
        names: Vec<Span>,
        depends: Vec<Span>,
        limits: Vec<Expression>,
        steps: Option<Number>,
    },
    Conductance {
        name: Span,
        ion: Option<Span>,
    },
    Lag {
        name: Span,
        by: Span,
    },
    Initial(Block),
    Watch(Vec<(Expression, Number)>),
    ForNetcons {
        keyword: Span,
        arguments: Vec<Argument>,
        body: Block,
    },
    Reaction(Reaction),
    Conserve {
        species: Vec<Species>,
        total: Expression,
    },
    Compartment(Geometry),
    Diffusion(Geometry),
    Units {
        keyword: Span,
        on: bool,
    },
    Comment(Span),
    Verbatim(Span),
    /// Text that could not be read.
    Damaged,
}

#[derive(Debug)]
pub struct Reaction {
    pub arrow: Arrow,
    pub reactants: Vec<Species>,
    pub products: Vec<Species>,
    /// The forward rate or the flux, and then any backward rate.
    pub rates: Vec<Expression>,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Arrow {
    BothWays,
    Outflow,
    Inflow,
}

#[derive(Debug)]
pub struct Species {
    pub coefficient: Option<Number>,
    pub place: Place,
}

/// What follows COMPARTMENT or LONGITUDINAL_DIFFUSION.
#[derive(Debug)]
pub struct Geometry {
    pub counter: Option<Span>,
    pub size: Expression,
    pub species: Vec<Span>,
}

/// A variable, or an element of an array.
#[derive(Debug)]
pub struct Place {
    pub span: Span,
    /// With its primes, if it has any.
    pub name: Span,
    /// The number after `@`.
    pub lag: Option<Number>,
    pub index: Option<Expression>,
}

/// Nodes in the order of evaluation: each follows its operands, and the last is the whole.
#[derive(Debug, Default)]
pub struct Expression(pub Vec<Node>);

#[derive(Debug)]
pub struct Node {
    /// The node's text, with that of its operands.
    pub span: Span,
    pub kind: NodeKind,
}

/// The only or right operand of a node is the node just before it.
#[derive(Debug)]
pub enum NodeKind {
    Number(f64),
    Quantity(f64, UnitsId),
    Place(Box<Place>),
    String,
    Group,
    /// `INT`, in an index.
    Truncate,
    Negate,
    Not,
    Binary {
        operator: Operator,
        left: usize,
    },
    /// Passes the node before it to a function. Strings have no position.
    Argument {
        function: Span,
        position: usize,
    },
    /// `count` leaves out strings.
    Call {
        function: Span,
        count: usize,
    },
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Operator {
    Or,
    And,
    Less,
    LessOrEqual,
    Greater,
    GreaterOrEqual,
    Equal,
    NotEqual,
    Add,
    Subtract,
    Multiply,
    Divide,
    Power,
}

impl Block {
    /// Visits each statement in the order of the text, those of inner blocks too.
    pub fn walk<'a>(&'a self, visit: &mut impl FnMut(&'a Statement)) {
        for statement in &self.statements {
            visit(statement);
            for block in statement.blocks() {
                block.walk(visit);
            }
        }
    }
}

impl Statement {
    /// The blocks directly within this statement.
    pub fn blocks(&self) -> impl Iterator<Item = &Block> {
        let (branches, last) = match self {
            Self::If { branches, otherwise } => (branches.as_slice(), otherwise.as_ref()),
            Self::Block(body)
            | Self::Initial(body)
            | Self::While { body, .. }
            | Self::From { body, .. }
            | Self::ForNetcons { body, .. } => (&[][..], Some(body)),
            _ => (&[][..], None),
        };
        branches.iter().map(|(_, block)| block).chain(last)
    }
}

impl Code {
    pub fn is_callable(&self) -> bool {
        matches!(self.kind, CodeKind::Function | CodeKind::FunctionTable | CodeKind::Procedure)
    }
}
