//! The first round: what each global name is.

use std::collections::hash_map::Entry;
use std::sync::LazyLock;

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_diagnostics::Kind;

use super::{Checker, Units};
use crate::findings::Round;
use crate::sources::Span;
use crate::syntax::tree::{Code, CodeKind, ItemKind, NeuronLine, Number, Role, UnitsId, UnitsLine, Variable};

/// Functions and variables of NEURON's own, which a file cannot declare again.
const PROVIDED: &str = "acos asin at_time atan atan2 b_flux boundary ceil cos cosh deflate derivs erf error exp \
    expfit exprand f_flux fabs factorial first_time floor fmod force gauss harmonic hyperbol invert legendre log \
    log10 net_event net_move net_send normrand nrn_ghk nrn_pointing nrn_random_play perpulse perstep poisrand \
    poisson pow printf prterr pulse ramp random_dpick random_ipick random_negexp random_normal random_setids \
    random_setseq random_uniform revhyperbol revsawtooth revsigmoid romberg sawtooth schedule scop_random set_seed \
    setseed sigmoid sin sinh spline sqrt squarewave state_discontinuity step stepforce tan tanh threshold";

fn is_provided(name: &str) -> bool {
    static NAMES: LazyLock<Vec<&str>> = LazyLock::new(|| PROVIDED.split(' ').collect());
    NAMES.binary_search(&name).is_ok()
}

#[derive(Clone, Copy)]
pub enum Meaning<'a> {
    Variable(Role, &'a Variable),
    /// A constant of a UNITS block, in the first units over the second.
    Constant(UnitsId, Option<UnitsId>),
    Code(&'a Code),
    /// A DEFINE, or a RANDOM stream.
    Other,
}

#[derive(Clone, Copy)]
pub struct Global<'a> {
    pub name: Span,
    pub meaning: Meaning<'a>,
}

impl Global<'_> {
    pub fn written_units(self) -> Option<UnitsId> {
        match self.meaning {
            Meaning::Variable(_, variable) => variable.units,
            Meaning::Constant(units, _) => Some(units),
            Meaning::Code(code) if code.kind != CodeKind::Procedure => code.result,
            Meaning::Code(_) | Meaning::Other => None,
        }
    }
}

#[derive(Default)]
pub struct Globals<'a> {
    by_name: FxHashMap<&'a str, Global<'a>>,
    independent: Option<&'a Variable>,
    /// Names whose declarations are at fault, so that their units say nothing.
    doubted: FxHashSet<&'a str>,
}

impl<'a> Globals<'a> {
    pub fn get(&self, name: &str) -> Option<Global<'a>> {
        self.by_name.get(name).copied()
    }

    pub fn state(&self, name: &str) -> Option<Global<'a>> {
        self.get(name).filter(|global| matches!(global.meaning, Meaning::Variable(Role::State, _)))
    }

    pub fn doubt(&mut self, name: &'a str) {
        self.doubted.insert(name);
    }

    /// The declaration that gives a name its units: its own, or for `x'` and `x0` that of the STATE.
    pub fn source_of(&self, name: &str) -> Option<Global<'a>> {
        let base = if name.ends_with('\'') { Some(name.trim_end_matches('\'')) } else { name.strip_suffix('0') };
        self.get(name).or_else(|| self.state(base?))
    }

    /// Whether a name needs no declaration.
    pub fn is_implied(&self, name: &str) -> bool {
        name == "t" && self.independent.is_none() || is_provided(name)
    }
}

impl<'a> Checker<'a> {
    pub(super) fn declare_all(&mut self) {
        for item in &self.tree.items {
            match &item.kind {
                ItemKind::Define { name, .. } => self.declare(*name, Meaning::Other),
                ItemKind::Units { lines, .. } => lines.iter().for_each(|line| {
                    self.check_units_line(line, item);
                    self.declare_constant(line);
                }),
                ItemKind::Variables(role, variables) => {
                    variables.iter().for_each(|variable| self.declare_variable(*role, variable));
                }
                ItemKind::Neuron(lines) => lines.iter().for_each(|line| self.declare_random(line)),
                ItemKind::Code(code) => {
                    code.name.into_iter().for_each(|name| self.declare_at(name, Meaning::Code(code), item.end))
                }
                ItemKind::Title(_) | ItemKind::Locals(_) | ItemKind::Statement(_) => {}
            }
        }
        if let (None, Some(time), false) =
            (self.globals.independent, self.globals.get("t"), self.tree.lost_declarations)
        {
            let error =
                self.error(Kind::Name, time.name, "`t` is declared twice: it is the time, which NEURON declares");
            self.findings.report(Round::Implied, time.name, error.with_help("remove this declaration"));
            self.globals.doubt("t");
        }
    }

    fn declare(&mut self, name: Span, meaning: Meaning<'a>) {
        self.declare_at(name, meaning, name);
    }

    /// `order` is where modlunit takes note of the name, which for a block is at its end.
    fn declare_at(&mut self, name: Span, meaning: Meaning<'a>, order: Span) {
        let text = self.text(name);
        let error = match self.globals.by_name.entry(text) {
            Entry::Occupied(first) => {
                let first = self.sources.at(first.get().name);
                self.globals.doubt(text);
                self.error(Kind::Name, name, format!("`{text}` is declared twice")).with_label(first, "first here")
            }
            Entry::Vacant(place) => {
                place.insert(Global { name, meaning });
                if !is_provided(text) {
                    return;
                }
                self.error(Kind::Name, name, format!("`{text}` is a name of NEURON's own"))
                    .with_help("choose another name")
            }
        };
        self.findings.report(Round::Reading, order, error);
    }

    fn declare_constant(&mut self, line: &UnitsLine) {
        match *line {
            UnitsLine::Number { name, units, .. } | UnitsLine::Measure { name, units, .. } => {
                self.declare(name, Meaning::Constant(units, None));
            }
            UnitsLine::Conversion { name, from, to } => self.declare(name, Meaning::Constant(to, Some(from))),
            UnitsLine::Definition { .. } => {}
        }
    }

    fn declare_random(&mut self, line: &NeuronLine) {
        if let NeuronLine::Names { keyword, names } = line
            && self.text(*keyword) == "RANDOM"
        {
            names.iter().for_each(|&name| self.declare(name, Meaning::Other));
        }
    }

    fn declare_variable(&mut self, role: Role, variable: &'a Variable) {
        self.declare(variable.name, Meaning::Variable(role, variable));
        self.check_size(variable.size);
        if role == Role::Independent && !variable.swept {
            match self.globals.independent {
                None => self.globals.independent = Some(variable),
                Some(first) if self.text(first.name) == self.text(variable.name) => {}
                Some(first) => {
                    let error = self.error(Kind::Model, variable.name, "there can be only one INDEPENDENT variable");
                    let error = error.with_label(self.sources.at(first.name), "the first");
                    self.findings.report(Round::Reading, variable.name, error);
                }
            }
        }
    }

    pub(super) fn check_size(&mut self, size: Option<Number>) {
        if let Some(size) = size.filter(|size| size.value < 1.0) {
            self.complain(Round::Reading, Kind::Type, size.span, "an array needs at least one element");
        }
    }

    /// The units of the INDEPENDENT variable.
    pub(super) fn time_units(&self) -> Units<'a> {
        match self.globals.independent {
            Some(variable) => self.global_units(self.text(variable.name)),
            None => self.fixed_units("ms"),
        }
    }

    pub(super) fn global_units(&self, name: &str) -> Units<'a> {
        let Some(global) = self.globals.source_of(name) else {
            return match name {
                _ if self.tree.lost_declarations || self.globals.doubted.contains(name) => Units::Unknown,
                _ if name.ends_with('\'') => Units::Unknown,
                "t" if self.globals.independent.is_none() => self.time_units(),
                "f_flux" | "b_flux" => self.scheme.flux(),
                _ => Units::plain(),
            };
        };
        let declared = self.text(global.name);
        if self.globals.doubted.contains(declared) {
            return Units::Unknown;
        }
        let units = self.written(global.written_units());
        match global.meaning {
            Meaning::Constant(_, Some(below)) => units.times(&self.written(Some(below)), -1),
            _ if name.ends_with('\'') && name != declared => {
                units.times(&self.time_units(), -i32::try_from(name.len() - declared.len()).unwrap_or(i32::MAX))
            }
            _ => units,
        }
    }
}

#[cfg(test)]
mod tests {
    #[test]
    fn the_provided_names_are_sorted_for_the_search() {
        assert!(super::PROVIDED.split(' ').is_sorted());
    }
}
