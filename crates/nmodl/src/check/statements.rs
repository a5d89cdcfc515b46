//! The third round: every statement, in the order of the text.

use saltate_diagnostics::{Diagnostic, Kind};

use super::mismatch::{Context, Side};
use super::scope::BindingKind;
use super::{Checker, Units};
use crate::findings::Round;
use crate::sources::Span;
use crate::syntax::tree::{Argument, Block, Code, CodeKind, Expression, ItemKind, Local, Place, Statement};

/// So many of the statements that UNITSOFF hides are shown.
const MOST_SHOWN: usize = 3;

/// Whether mismatches are reported, and those that were not.
#[derive(Default)]
pub struct Switch {
    /// The UNITSOFF in force.
    pub off: Option<Span>,
    /// Whether this is the first of the two passes over a KINETIC block, which reports nothing twice.
    pub is_rehearsal: bool,
    statement_failed: bool,
    /// For each statement that would fail, its UNITSOFF and its first fault.
    hidden: Vec<(Span, Span)>,
}

impl Switch {
    /// Whether to report a mismatch at `span`. One that UNITSOFF hides is counted.
    pub fn admits(&mut self, span: Span) -> bool {
        if let (Some(off), false, false) = (self.off, self.is_rehearsal, self.statement_failed) {
            self.hidden.push((off, span));
            self.statement_failed = true;
        }
        self.off.is_none() && !self.is_rehearsal
    }
}

impl<'a> Checker<'a> {
    pub(super) fn check_statements(&mut self) {
        for item in &self.tree.items {
            match &item.kind {
                ItemKind::Locals(locals) => self.bind_locals(locals),
                ItemKind::Statement(statement) => self.statement(statement, &[]),
                ItemKind::Code(code) => self.code(item.keyword, code),
                _ => {}
            }
        }
        self.warn_of_hidden();
    }

    fn warn_of_hidden(&mut self) {
        let Some(&(off, _)) = self.switch.hidden.first() else { return };
        let message = match self.switch.hidden.len() {
            1 => "UNITSOFF hides 1 statement that would fail".to_owned(),
            count => format!("UNITSOFF hides {count} statements that would fail"),
        };
        let mut warning = Diagnostic::warning(Kind::Unit, message).at(self.sources.at(off));
        for &(_, fault) in self.switch.hidden.iter().take(MOST_SHOWN) {
            warning = warning.with_label(self.sources.at(fault), "would fail");
        }
        self.findings.report(Round::Last, off, warning.with_help("remove UNITSOFF to see each error, with its cure"));
    }

    fn code(&mut self, keyword: Span, code: &'a Code) {
        let mark = self.scope.enter();
        self.check_solve_for(code);
        self.bind_arguments(&code.arguments, &code.arguments);
        match (code.kind, code.name) {
            (CodeKind::Function, Some(name)) => {
                self.scope.bind(self.text(name), name, BindingKind::Result, self.written(code.result));
            }
            (CodeKind::NetReceive, _) => {
                if code.arguments.is_empty() {
                    self.complain(Round::Reading, Kind::Type, keyword, "NET_RECEIVE needs an argument, the weight");
                }
                self.scope.bind("flag", keyword, BindingKind::Local, Units::plain());
            }
            _ => {}
        }
        match code.kind {
            CodeKind::Kinetic => self.kinetic_block(&code.body),
            CodeKind::NetReceive => self.block(&code.body, &code.arguments),
            _ => self.block(&code.body, &[]),
        }
        self.scope.leave(mark);
    }

    /// Binds each of `arguments` with the units of its counterpart in `declared`.
    fn bind_arguments(&mut self, arguments: &[Argument], declared: &[Argument]) {
        for (position, argument) in arguments.iter().enumerate() {
            let units = declared.get(position).unwrap_or(argument).units;
            let kind = BindingKind::Argument(units.map(|id| self.units_span(id)));
            // A call has been told that this argument lacks units, and errors in the body would follow from that.
            let units = if self.blamed.contains(&argument.name) { Units::Unknown } else { self.written(units) };
            self.scope.bind(self.text(argument.name), argument.name, kind, units);
        }
    }

    pub(super) fn bind_locals(&mut self, locals: &[Local]) {
        for local in locals {
            let kind = if local.size.is_some() { BindingKind::Array } else { BindingKind::Local };
            self.scope.bind(self.text(local.name), local.name, kind, Units::plain());
            if !self.switch.is_rehearsal {
                self.check_size(local.size);
            }
        }
    }

    pub(super) fn bind_counter(&mut self, counter: Span) {
        self.scope.bind(self.text(counter), counter, BindingKind::Local, Units::plain());
    }

    /// `received` are the arguments of the NET_RECEIVE around the block, if any.
    fn block(&mut self, block: &'a Block, received: &'a [Argument]) {
        let mark = self.scope.enter();
        self.bind_locals(&block.locals);
        for statement in &block.statements {
            self.statement(statement, received);
        }
        self.scope.leave(mark);
    }

    pub(super) fn statement(&mut self, statement: &'a Statement, received: &'a [Argument]) {
        let mark = self.scope.enter();
        self.switch.statement_failed = false;
        match statement {
            Statement::Protect(inner) => self.statement(inner, received),
            Statement::If { branches, otherwise } => {
                for (condition, body) in branches {
                    self.switch.statement_failed = false;
                    self.evaluate(condition);
                    self.block(body, received);
                }
                otherwise.iter().for_each(|body| self.block(body, received));
                return;
            }
            Statement::From { counter, .. } => self.bind_counter(*counter),
            Statement::ForNetcons { keyword, arguments, .. } => {
                if !self.switch.is_rehearsal {
                    self.check_for_netcons(*keyword, arguments, received);
                }
                self.bind_arguments(arguments, received);
            }
            _ => self.simple_statement(statement),
        }
        statement.blocks().for_each(|body| self.block(body, received));
        self.scope.leave(mark);
    }

    /// What a statement does before any block of its own.
    fn simple_statement(&mut self, statement: &'a Statement) {
        match statement {
            Statement::Assign { target, value } => self.assign(target, value),
            Statement::Equation { left, right, .. } => {
                let (left, right) = (self.evaluate(left), self.evaluate(right));
                self.match_sides(Context::Equation, &left, &right);
            }
            Statement::Call(expression) | Statement::While { condition: expression, .. } => {
                self.evaluate(expression);
            }
            Statement::Table { limits, .. } => limits.iter().for_each(|limit| drop(self.evaluate(limit))),
            Statement::Watch(watched) => watched.iter().for_each(|(condition, _)| drop(self.evaluate(condition))),
            Statement::Reaction(reaction) => self.reaction(reaction),
            Statement::Conserve { species, total } => self.conserve(species, total),
            Statement::Compartment(geometry) => self.compartment(geometry),
            Statement::Diffusion(geometry) => self.diffusion(geometry),
            Statement::Units { keyword, on } => self.switch.off = (!on).then_some(*keyword),
            Statement::Damaged => {
                self.scope.doubt_all();
                self.scheme.is_damaged = true;
            }
            _ => {}
        }
    }

    fn assign(&mut self, target: &'a Place, value: &'a Expression) {
        let units = self.place_units(target);
        let value = self.evaluate(value);
        let inherits = |term| self.scope.inherit(self.sources.text(target.name), &value.units, (target.span, term));
        if !value.term.is_some_and(inherits) {
            self.match_sides(Context::Assignment, &Side::of_place(target, units), &value);
        }
    }
}
