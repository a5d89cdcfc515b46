//! The units of an expression. Operands are checked before their operator, from left to right.

use saltate_diagnostics::{Diagnostic, Kind};

use super::declarations::Meaning;
use super::mismatch::{Context, Side};
use super::term::Term;
use super::{Checker, Units};
use crate::findings::Round;
use crate::sources::Span;
use crate::syntax::tree::{Code, Expression, NodeKind, Operator, Place};
use crate::unit::spelled::Spelled;

/// The units of the arguments of NEURON's functions, where `None` takes any, and of the result.
fn signature_of(function: &str) -> Option<(&'static [Option<&'static str>], &'static str)> {
    Some(match function {
        "at_time" | "net_event" | "net_move" => (&[Some("ms")], ""),
        "net_send" => (&[Some("ms"), None], ""),
        "state_discontinuity" => (&[None, None], ""),
        "nrn_ghk" => (&[Some("millivolt"), Some("milli/liter"), Some("milli/liter"), Some("")], "millicoulomb/cm3"),
        _ => return None,
    })
}

impl<'a> Checker<'a> {
    pub(super) fn evaluate(&mut self, expression: &'a Expression) -> Side<'a> {
        // The units of every node are kept, as a cure may depend on those of a factor.
        let mut all: Vec<Units<'a>> = Vec::with_capacity(expression.0.len());
        for index in 0..expression.0.len() {
            let units = self.node(Term::at(expression, index), &all);
            all.push(units);
        }
        Side::of(Term::whole(expression), &all)
    }

    pub(super) fn place_units(&mut self, place: &'a Place) -> Units<'a> {
        self.check_place(place);
        let name = self.text(place.name);
        self.scope.units(name).unwrap_or_else(|| self.global_units(name))
    }

    fn node(&mut self, term: Term<'a>, all: &[Units<'a>]) -> Units<'a> {
        match *term.kind() {
            NodeKind::Number(_) | NodeKind::String => Units::Bare,
            NodeKind::Quantity(_, units) => self.written(Some(units)),
            NodeKind::Place(ref place) => self.place_units(place),
            NodeKind::Group | NodeKind::Negate | NodeKind::Truncate => match term.conversion_factor() {
                Some(factor) => Units::Known(Spelled::number(1.0 / factor)),
                None => all[term.operand().index].clone(),
            },
            NodeKind::Not => Units::plain(),
            NodeKind::Binary { operator, left } => self.binary(term, operator, term.sibling(left), all),
            NodeKind::Argument { function, position } => {
                self.argument(function, position, term.operand(), all);
                Units::Bare
            }
            NodeKind::Call { function, count } => self.call(term.span(), function, count),
        }
    }

    fn binary(&mut self, term: Term<'a>, operator: Operator, left: Term<'a>, all: &[Units<'a>]) -> Units<'a> {
        let right = term.operand();
        match operator {
            Operator::Multiply => self.product(term, &all[left.index], &all[right.index], 1),
            Operator::Divide => self.product(term, &all[left.index], &all[right.index], -1),
            Operator::Add | Operator::Subtract => {
                self.match_sides(Context::Sum, &Side::of(left, all), &Side::of(right, all))
            }
            Operator::Power => self.power(term, left, all),
            Operator::And | Operator::Or => Units::plain(),
            _ => {
                self.match_sides(Context::Comparison, &Side::of(left, all), &Side::of(right, all));
                Units::plain()
            }
        }
    }

    fn product(&mut self, term: Term, left: &Units<'a>, right: &Units<'a>, power: i32) -> Units<'a> {
        left.checked_times(right, power).unwrap_or_else(|| {
            if self.switch.admits(term.span()) {
                self.complain(Round::Statements, Kind::Limit, term.span(), "the powers of these units are too large");
            }
            Units::Unknown
        })
    }

    fn power(&mut self, term: Term<'a>, base: Term<'a>, all: &[Units<'a>]) -> Units<'a> {
        let exponent = term.operand();
        let literal =
            exponent.bare_number().filter(|_| self.text(exponent.span()).bytes().all(|byte| byte.is_ascii_digit()));
        if let Some(whole) = literal {
            return self.product(term, &Units::Bare, &all[base.index], whole as i32);
        }
        let exponent_is_plain = self.require_plain(Context::Exponent, exponent, all);
        // Without its parentheses, the exponent of `x^(2)` would raise the units.
        if !exponent_is_plain && exponent.lone_factor().is_some() {
            return Units::Unknown;
        }
        if self.require_plain(Context::Base, base, all) { Units::plain() } else { Units::Unknown }
    }

    /// A FUNCTION or PROCEDURE of the file.
    fn callable(&self, function: Span) -> Option<&'a Code> {
        match self.globals.get(self.text(function))?.meaning {
            Meaning::Code(code) if code.is_callable() => Some(code),
            _ => None,
        }
    }

    fn argument(&mut self, function: Span, position: usize, value: Term<'a>, all: &[Units<'a>]) {
        let context = Context::Argument(function);
        let wanted = match (self.callable(function), signature_of(self.text(function))) {
            (Some(code), _) if !code.arguments.is_empty() => code.arguments.get(position).map(|argument| {
                Side::of_argument(argument.name, self.written(argument.units), argument.units.is_some())
            }),
            (None, Some((arguments, _))) => (arguments.get(position).copied().flatten())
                .map(|units| Side::prescribed(function, self.fixed_units(units))),
            (None, None) if self.tree.lost_declarations && !self.globals.is_implied(self.text(function)) => None,
            // modlunit treats a function that is declared without arguments as one that is not declared.
            _ => {
                self.require_plain(context, value, all);
                None
            }
        };
        if let Some(wanted) = wanted {
            self.match_sides(context, &wanted, &Side::of(value, all));
        }
    }

    fn call(&mut self, call: Span, function: Span, count: usize) -> Units<'a> {
        self.note_use(function, true);
        let (name, code) = (self.text(function), self.callable(function));
        let signature = signature_of(name);
        let wanted = code.map(|code| code.arguments.len()).or(signature.map(|(arguments, _)| arguments.len()));
        if let Some(wanted) = wanted.filter(|&wanted| wanted != count && !self.switch.is_rehearsal) {
            let message =
                format!("`{name}` takes {wanted} argument{}, not {count}", if wanted == 1 { "" } else { "s" });
            let (round, diagnostic) = match wanted {
                0 => (Round::Last, Diagnostic::warning(Kind::Type, message)),
                _ => (Round::Statements, Diagnostic::error(Kind::Type, message)),
            };
            let declaration = code.and_then(|code| code.name).map(|name| self.sources.at(name));
            self.findings.report(
                round,
                call,
                diagnostic.at(self.sources.at(call)).with_label(declaration, "declared here"),
            );
        }
        match (code, signature) {
            (None, Some((_, result))) => self.fixed_units(result),
            // The error in the argument of `fabs` or `sqrt` says it all.
            _ if self.blamed.contains(&function) => Units::Unknown,
            _ => self.global_units(name),
        }
    }
}
