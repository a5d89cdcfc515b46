//! Whether each name is used as what it is: a variable, an array, a function or a STATE.

use saltate_diagnostics::{Diagnostic, Kind};

use super::Checker;
use super::declarations::Meaning;
use super::scope::BindingKind;
use crate::findings::Round;
use crate::sources::Span;
use crate::syntax::tree::{Argument, Code, NodeKind, Place};

/// The first use of a global name as a variable, and as a function.
#[derive(Default)]
pub struct Usage([Option<Span>; 2]);

impl<'a> Checker<'a> {
    pub(super) fn check_place(&mut self, place: &'a Place) {
        if self.switch.is_rehearsal {
            return;
        }
        let name = self.text(place.name);
        for node in place.index.iter().flat_map(|index| &index.0) {
            if let NodeKind::Place(inner) = &node.kind {
                self.note_use(inner.name, false);
            }
        }
        self.note_use(place.name, false);
        let (is_array, declaration) = match (self.scope.get(name), self.globals.source_of(name)) {
            (Some(binding), _) => (binding.kind == BindingKind::Array, Some(binding.name)),
            // Only modlunit wants no index on the derivative of an array, and only NEURON wants one.
            (None, Some(_)) if name.ends_with('\'') && place.index.is_none() => return,
            (None, Some(global)) if name.ends_with('\'') || self.text(global.name) == name => {
                (matches!(global.meaning, Meaning::Variable(_, variable) if variable.size.is_some()), Some(global.name))
            }
            _ if self.tree.lost_declarations => return,
            (None, None) if name.ends_with('\'') => {
                let base = name.trim_end_matches('\'');
                let error =
                    self.error(Kind::Name, place.name, format!("`{base}` has a derivative, and is not a STATE"));
                let error = error.with_help(format!("declare `{base}` in the STATE block"));
                return self.findings.report(Round::Implied, place.name, error);
            }
            _ => (false, None),
        };
        if is_array != place.index.is_some() {
            let fault = if is_array { "is an array, and needs an index" } else { "is not an array" };
            let error = (self.error(Kind::Type, place.span, format!("`{name}` {fault}")))
                .with_label(declaration.map(|span| self.sources.at(span)), "declared here");
            self.findings.report(Round::Names, place.span, error);
        }
    }

    pub(super) fn note_use(&mut self, span: Span, as_function: bool) {
        let name = self.text(span);
        if self.switch.is_rehearsal || !as_function && self.scope.get(name).is_some() {
            return;
        }
        let declared = self.globals.get(name).filter(|global| matches!(global.meaning, Meaning::Code(_)));
        let Usage(uses) = self.usage.entry(name).or_insert(Usage([None, declared.map(|global| global.name)]));
        let is_first = uses[usize::from(as_function)].is_none();
        uses[usize::from(as_function)].get_or_insert(span);
        if let (true, [Some(variable), Some(function)]) = (is_first, *uses) {
            let is_variable = self.globals.get(name).is_some() && declared.is_none();
            let mut labels = [(variable, "a variable here"), (function, "a function here")];
            labels.rotate_left(usize::from(is_variable));
            let error = Diagnostic::error(Kind::Name, format!("`{name}` is used as a variable and as a function"))
                .with_optional_help(is_variable.then(|| format!("a product needs its sign: `{name}*(...)`")));
            let error = labels.iter().fold(error, |error, &(at, words)| error.with_label(self.sources.at(at), words));
            self.findings.report(Round::Usage, span, error);
        }
    }

    pub(super) fn check_solve_for(&mut self, code: &Code) {
        for &name in &code.solve_for {
            if self.globals.state(self.text(name)).is_none() && !self.tree.lost_declarations {
                self.complain(Round::Names, Kind::Name, name, format!("`{}` is not a STATE", self.text(name)));
            }
        }
    }

    /// The arguments of FOR_NETCONS may repeat the units of NET_RECEIVE's, letter for letter, or leave them out.
    pub(super) fn check_for_netcons(&mut self, keyword: Span, arguments: &[Argument], received: &[Argument]) {
        if arguments.len() != received.len() {
            let message = format!("FOR_NETCONS needs as many arguments as NET_RECEIVE, which has {}", received.len());
            self.complain(Round::Reading, Kind::Type, keyword, message);
        }
        for (argument, received) in arguments.iter().zip(received) {
            let Some(own) = argument.units.map(|id| self.units_span(id)) else { continue };
            if received.units.map(|id| self.text(self.units_span(id))) != Some(self.text(own)) {
                let error = (self.error(Kind::Unit, own, "these units are not written as in NET_RECEIVE"))
                    .with_label(self.sources.at(received.name), "the same argument there")
                    .with_help("leave them out, and they are those of NET_RECEIVE");
                self.findings.report(Round::Reading, own, error);
            }
        }
    }
}
