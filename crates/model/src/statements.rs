//! Blocks of statements: what each may write, and the kernels that a block becomes.

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_check::{Scope, Symbol, unknown_name};
use saltate_diagnostics::{Diagnostic, Kind, is_flooded, nearest};
use saltate_ir::Usage;
use saltate_plan::{Action, Over, PartId};
use saltate_syntax::{Fragment, Statement, Text, parse_statements};

use crate::compiler::Compiler;
use crate::frame::Frame;
use crate::names::{Noise, SpaceKind, split_suffix};
use crate::variable::{Changes, Expr, Place, Ref, Role, Variable, VariableId};

/// When a block runs.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum When {
    Init,
    EveryStep,
    Reset,
    /// `on_pre` or `on_post`.
    Path,
    /// When the host calls the kernel.
    Call,
}

#[derive(Clone, Debug)]
pub(crate) struct Assignment {
    pub target: VariableId,
    pub place: Place,
    pub value: Expr,
    pub text: String,
}

#[derive(Clone, Debug)]
pub(crate) struct Block {
    pub when: When,
    pub assignments: Vec<Assignment>,
    /// What the name of each temporary means at the end.
    pub temporaries: FxHashMap<String, VariableId>,
}

impl Block {
    /// Writes the statements into a kernel.
    pub fn lower(&self, frame: &mut Frame<'_>) {
        lower(&self.assignments, self.when, frame);
    }
}

fn lower(assignments: &[Assignment], when: When, frame: &mut Frame<'_>) {
    for Assignment { target, place, value, text } in assignments {
        let mut value = frame.evaluate(value);
        if !matches!(when, When::Init | When::Reset) {
            value = frame.unless_held(*target, *place, value);
        }
        frame.write(*target, *place, value, text);
    }
}

impl Compiler {
    /// Checks a block of a part. A statement that has an error is left out.
    pub fn block(&mut self, part: PartId, text: Option<&Text>, when: When) -> Block {
        let mut temporaries: FxHashMap<String, VariableId> = FxHashMap::default();
        let (mut assignments, mut made, mut read) = (Vec::new(), Vec::new(), FxHashSet::default());
        let errors_before = self.diagnostics.len();
        for parsed in text.map(parse_statements).unwrap_or_default() {
            let statement = match parsed {
                Ok(statement) => statement,
                Err((error, name)) => {
                    self.report(error);
                    if let Some(name) = name.filter(|name| self.names(part).lookup(name.as_str()).is_none()) {
                        let failed = self.add_unnamed(Variable::new(name.as_str(), part, None, Role::Temporary));
                        temporaries.insert(name.as_str().to_owned(), failed);
                    }
                    continue;
                }
            };
            let value = self.check(part, &statement.value, Some(&temporaries), Noise::None);
            read.extend(statement.value.names().map(str::to_owned));
            let target = match self.target(part, &statement.target, when) {
                Ok(Some((id, place))) => {
                    value.as_ref().and_then(|value| self.assign(id, value, when)).map(|()| (id, place))
                }
                Ok(None) => {
                    let id = self.temporary(part, &statement, value.as_ref());
                    temporaries.insert(statement.target.as_str().to_owned(), id);
                    made.push(statement.target.clone());
                    Some((id, Place::Own))
                }
                Err(error) => {
                    self.diagnostics.extend(error);
                    None
                }
            };
            let assignment =
                |((target, place), value)| Assignment { target, place, value, text: statement.whole.on_one_line() };
            assignments.extend(target.zip(value).map(assignment));
        }
        if self.diagnostics.len() == errors_before && when != When::Call {
            let unused = made.iter().filter(|name| !read.contains(name.as_str())).take(10);
            let warnings: Vec<Diagnostic> = unused.map(|name| self.unused_temporary(part, name)).collect();
            self.diagnostics.extend(warnings);
        }
        Block { when, assignments, temporaries }
    }

    /// The variable that a statement writes; `None` for a temporary. An error of `None` has been reported before.
    fn target(
        &self,
        part: PartId,
        name: &Fragment,
        when: When,
    ) -> Result<Option<(VariableId, Place)>, Option<Diagnostic>> {
        let (names, space) = (self.names(part), &self.spaces[part]);
        let refuse = |kind: Kind, why: &str| {
            Diagnostic::error(kind, format!("cannot assign to `{name}`: {why}")).at(name.location())
        };
        let (id, place) = match (names.lookup(name.as_str()), space.reserves(name.as_str())) {
            (Some(Symbol::Failed), _) => return Err(None),
            (Some(Symbol::Variable(Ref::Variable(id, place), _)), _) => (id, place),
            (_, Some(meaning)) => return Err(Some(refuse(Kind::Name, &format!("it is {meaning}")))),
            (Some(Symbol::Constant(_)), _) => {
                let help = format!("to change it, declare it among the equations: `{name} : UNIT`");
                return Err(Some(refuse(Kind::Model, "it is a constant of the model").with_help(help)));
            }
            (Some(Symbol::Function(_)), _) => return Err(Some(refuse(Kind::Name, "it is a function"))),
            (Some(Symbol::Variable(..)), _) => return Err(Some(refuse(Kind::Model, "it is built in"))),
            (None, _) if split_suffix(name.as_str()).is_some() && space.kind != SpaceKind::Kernel => {
                return Err((!is_flooded(&self.diagnostics)).then(|| unknown_name(name, false, &names)));
            }
            (None, _) => return Ok(None),
        };
        let variable = &self.variables[id];
        let why = match variable.role {
            Role::Subexpression | Role::Frozen | Role::Summed(..) => {
                "it is a subexpression, which follows its definition"
            }
            Role::BuiltIn => "it is built in",
            _ if variable.constant && when == When::Call => "it is read-only",
            _ if variable.constant && when != When::Init => "it is constant, so only `init` and `values` can set it",
            _ if variable.shared
                && when != When::Call
                && (place != Place::Own || matches!(when, When::Reset | When::Path)) =>
            {
                "it is shared, so only `init` and `every_step` of its own group can set it"
            }
            _ => return Ok(Some((id, place))),
        };
        Err(Some(refuse(Kind::Model, why).at(variable.declared.clone())))
    }

    fn assign(&mut self, id: VariableId, value: &Expr, when: When) -> Option<()> {
        let Variable { name, shape, shared, declared, .. } = &self.variables[id];
        let (name, shape, shared) = (name.clone(), (*shape)?, *shared);
        let fits = value.expect_dimension(shape.dimension, &format!("`{name}`"), declared.clone());
        let cure = || self.variables[id].declared_as_rate_of(value.shape().dimension);
        self.accept(fits.map_err(|error| error.with_optional_help(cure())))?;
        if when != When::Call {
            self.warn_of_rounding(&name, shape.ty, value);
        }
        if shared && when != When::Call {
            self.accept(self.expect_shared(&name, value))?;
        }
        let changes = match when {
            When::Init => Changes::Never,
            When::Reset => Changes::OnSpike,
            When::EveryStep | When::Path | When::Call => Changes::Often,
        };
        self.variables[id].changes = self.variables[id].changes.max(changes);
        Some(())
    }

    /// Each assignment to a temporary makes a new variable, which takes the unit and the type of its value.
    fn temporary(&mut self, part: PartId, statement: &Statement, value: Option<&Expr>) -> VariableId {
        let variable = Variable::new(statement.target.as_str(), part, value.map(Expr::shape), Role::Temporary);
        let shared = value.is_some_and(|value| self.is_shared(value) && value.stateful_call().is_none());
        self.add_unnamed(Variable { shared, changes: Changes::Often, ..variable })
    }

    fn unused_temporary(&self, part: PartId, name: &Fragment) -> Diagnostic {
        let names = self.names(part).names();
        let help = nearest(name.as_str(), names.iter().map(String::as_str)).map_or_else(
            || "to keep its value, declare it among the equations".to_owned(),
            |near| format!("did you mean `{near}`?"),
        );
        Diagnostic::warning(Kind::Name, format!("`{name}` is no variable, and nothing reads it"))
            .at(name.location())
            .with_help(help)
    }

    /// The actions that run a block on all of a part. Statements that set shared variables run once, in their turn.
    pub fn run_block(&mut self, part: PartId, purpose: &str, block: &Block) -> Vec<Action> {
        let is_shared: Vec<bool> = block.assignments.iter().map(|it| self.variables[it.target].shared).collect();
        let is_temporary = |compiler: &Self, it: &Assignment| compiler.variables[it.target].role == Role::Temporary;
        let sets_shared =
            block.assignments.iter().zip(&is_shared).any(|(it, &shared)| shared && !is_temporary(self, it));
        if sets_shared {
            // A temporary may now be read in another kernel than the one that sets it.
            let temporaries: Vec<VariableId> =
                block.assignments.iter().filter(|it| is_temporary(self, it)).map(|it| it.target).collect();
            temporaries.into_iter().for_each(|id| _ = self.store(id));
        }
        let (mut actions, mut start) = (Vec::new(), 0);
        for (number, run) in is_shared.chunk_by(|a, b| a == b || !sets_shared).enumerate() {
            let assignments = &block.assignments[start..start + run.len()];
            start += run.len();
            let dense = Usage { repeated: block.when != When::Init, ..self.dense(part) };
            let (over, usage) = if sets_shared && run[0] {
                (Over::Once, Usage { most_elements: 1, ..dense })
            } else {
                (Over::All, dense)
            };
            let purpose = if number == 0 { purpose.to_owned() } else { format!("{purpose}_{}", number + 1) };
            let kernel = self.kernel(part, &purpose, usage, |frame| lower(assignments, block.when, frame));
            actions.extend(kernel.map(|kernel| Action::Run { kernel, part, over }));
        }
        actions
    }
}
