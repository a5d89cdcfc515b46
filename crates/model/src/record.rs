//! `record`, `record_indices` and `record_every`.

use saltate_check::{Scope, Shape, Symbol, unknown_name};
use saltate_diagnostics::{Diagnostic, Kind, is_flooded};
use saltate_ir::Storage;
use saltate_plan::{Action, Over, PartId, Recording};
use saltate_syntax::{Text, is_name};
use saltate_units::{Dimension, format_quantity};

use crate::compiler::Compiler;
use crate::variable::{Changes, Expr, Place, Ref, Role, Variable};
use crate::{data, spec};

pub(crate) struct Traces {
    /// Each is a single name.
    expressions: Vec<Expr>,
    indices: Option<Vec<u32>>,
    every: u64,
}

impl Traces {
    pub fn shapes(&self) -> impl Iterator<Item = Shape> {
        self.expressions.iter().map(Expr::shape)
    }
}

impl Compiler {
    pub fn traces(&mut self, part: PartId, spec: &spec::Part) -> Option<Traces> {
        let mut seen = rustc_hash::FxHashSet::default();
        let names = spec.record.iter().filter(|name| seen.insert(name.as_str().trim()));
        let expressions: Vec<Expr> = names.filter_map(|name| self.recorded(part, name)).collect();
        let space = &self.spaces[part];
        let indices = (spec.record_indices.as_ref()).and_then(|it| {
            data::indices(it, "record_indices", (&space.name, space.size), &space.constants, &mut self.diagnostics)
        });
        let every = spec.record_every.as_ref().and_then(|text| self.interval(part, text)).unwrap_or(1);
        let indices_at = spec.record_indices.as_ref().and_then(|it| it.location.clone());
        if let (Some(place), []) = (spec.record_every.as_ref().map(Text::location).or(indices_at), &spec.record[..]) {
            let warning = Diagnostic::warning(Kind::Model, "this has no effect, as nothing is recorded").at(place);
            self.report(warning.with_help("name the variables, as in `record = [\"v\"]`"));
        }
        (!expressions.is_empty()).then_some(Traces { expressions, indices, every })
    }

    fn recorded(&mut self, part: PartId, name: &Text) -> Option<Expr> {
        (!is_flooded(&self.diagnostics)).then_some(())?;
        let (names, word) = (self.names(part), name.trimmed());
        let refuse =
            |why: &str| Diagnostic::error(Kind::Name, format!("cannot record `{word}`: {why}")).at(word.location());
        let fault = match names.lookup(word.as_str()) {
            _ if !is_name(word.as_str()) => {
                refuse("it is not a name").with_help("define a subexpression, and record that")
            }
            Some(Symbol::Variable(Ref::Time, _)) => refuse("the times are always written, as `t.npy`"),
            Some(Symbol::Variable(..) | Symbol::Failed) => return self.expression(part, name),
            Some(_) => refuse("it is not a variable"),
            None => unknown_name(&word, false, &names),
        };
        self.accept(Err(fault))
    }

    fn interval(&mut self, part: PartId, text: &Text) -> Option<u64> {
        let time =
            self.spaces[part].constants.quantity(text, Dimension::SECOND, "`record_every`", &mut self.diagnostics)?;
        let (dt, steps) = (self.dt?, time / self.dt?);
        if steps.round() >= 1.0 && (steps - steps.round()).abs() <= 1e-4 {
            return Some(steps.round() as u64);
        }
        let message =
            format!("`record_every` must be a whole number of steps of {}", format_quantity(dt, Dimension::SECOND));
        self.accept(Err(
            Diagnostic::error(Kind::Model, message).with_label(text.location(), format!("this is {steps:.4} steps"))
        ))
    }

    /// What is not in a column already is computed into one, for the recorded elements alone.
    pub fn lower_traces(&mut self, part: PartId, traces: &Traces, actions: &mut Vec<Action>) -> Recording {
        let (mut columns, mut computed) = (Vec::new(), Vec::new());
        for expression in &traces.expressions {
            let name = expression.fragment().as_str().to_owned();
            let stored = match expression.variables().next() {
                Some(Ref::Variable(id, Place::Own)) => {
                    self.variables[id].stored.filter(|it| it.storage != Storage::U32)
                }
                _ => None,
            };
            let column = stored.map(|stored| stored.array).unwrap_or_else(|| {
                let variable = Variable::new(&name, part, Some(expression.shape()), Role::BuiltIn);
                let id = self.add_unnamed(Variable { changes: Changes::Often, ..variable });
                computed.push((id, expression));
                self.store(id)
            });
            columns.push((name, column));
        }
        let usage = if traces.indices.is_some() { self.sparse(part) } else { self.dense(part) };
        let kernel = self.kernel(part, "record", usage, |frame| {
            for (id, expression) in computed {
                let value = frame.evaluate(expression);
                frame.write(id, Place::Own, value, &format!("record {}", expression.fragment()));
            }
        });
        actions.extend(kernel.map(|kernel| Action::Run { kernel, part, over: Over::Recorded }));
        actions.push(Action::Record(part));
        Recording { traces: columns, indices: traces.indices.clone(), every: traces.every }
    }
}
