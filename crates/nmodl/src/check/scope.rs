//! LOCAL variables and arguments, whose units change with each assignment.

use rustc_hash::FxHashMap;

use super::Units;
use super::term::Term;
use crate::sources::Span;

pub struct Binding<'a> {
    pub name: Span,
    pub units: Units<'a>,
    pub kind: BindingKind,
    /// The target and the value of the last assignment.
    pub assigned: Option<(Span, Term<'a>)>,
    /// How many damaged statements came before `units` were set.
    damage: usize,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum BindingKind {
    Local,
    Array,
    /// With the text of its units, if it has any.
    Argument(Option<Span>),
    /// The name of a FUNCTION within it, which keeps the declared units.
    Result,
}

#[derive(Default)]
pub struct Scope<'a> {
    /// The bindings of each name, the innermost last.
    by_name: FxHashMap<&'a str, Vec<Binding<'a>>>,
    bound: Vec<&'a str>,
    damage: usize,
}

impl<'a> Scope<'a> {
    pub fn bind(&mut self, text: &'a str, name: Span, kind: BindingKind, units: Units<'a>) {
        self.by_name.entry(text).or_default().push(Binding { name, units, kind, assigned: None, damage: self.damage });
        self.bound.push(text);
    }

    pub fn get(&self, name: &str) -> Option<&Binding<'a>> {
        self.by_name.get(name)?.last()
    }

    pub fn units(&self, name: &str) -> Option<Units<'a>> {
        let binding = self.get(name)?;
        let is_current = binding.damage == self.damage || binding.kind == BindingKind::Result;
        Some(if is_current { binding.units.clone() } else { Units::Unknown })
    }

    /// Gives a name the units of a value, if it is one that takes them.
    pub fn inherit(&mut self, name: &str, units: &Units<'a>, assignment: (Span, Term<'a>)) -> bool {
        let binding = self.by_name.get_mut(name).and_then(|bindings| bindings.last_mut());
        let Some(binding) = binding.filter(|binding| binding.kind != BindingKind::Result) else { return false };
        (binding.units, binding.assigned, binding.damage) = (units.clone().stored(), Some(assignment), self.damage);
        true
    }

    /// A statement that could not be read may have assigned to any name.
    pub fn doubt_all(&mut self) {
        self.damage += 1;
    }

    /// A mark for [`Self::leave`].
    pub fn enter(&self) -> usize {
        self.bound.len()
    }

    pub fn leave(&mut self, mark: usize) {
        for name in self.bound.drain(mark..) {
            self.by_name.get_mut(name).and_then(Vec::pop);
        }
    }
}
