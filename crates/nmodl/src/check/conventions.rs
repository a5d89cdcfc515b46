//! The second round: unknown names of units, and the units that NEURON expects of the names it shares.

use rustc_hash::FxHashMap;
use saltate_diagnostics::{Diagnostic, Kind};

use super::declarations::Meaning;
use super::{Checker, Units};
use crate::cure::{Cure, Stage};
use crate::findings::Round;
use crate::sources::Span;
use crate::syntax::tree::{CodeKind, ItemKind, NeuronLine, Statement, UnitsId};

/// What a name is to NEURON, and its units in built-in names.
#[derive(Clone, Copy)]
struct Convention {
    what: &'static str,
    units: &'static str,
}

const fn convention(what: &'static str, units: &'static str) -> Convention {
    Convention { what, units }
}

const SHARED_NAMES: [(&str, Convention); 6] = [
    ("v", convention("the membrane potential", "millivolt")),
    ("t", convention("the time", "ms")),
    ("dt", convention("the time step", "ms")),
    ("celsius", convention("the temperature", "degC")),
    ("diam", convention("the diameter", "micron")),
    ("area", convention("the area of a segment", "micron2")),
];
const POINT_CURRENT: Convention = convention("the current of a point process", "nanoamp");
const CURRENT_DENSITY: Convention = convention("the current of a density mechanism", "milliamp/cm2");
const CONCENTRATION: Convention = convention("a concentration", "milli/liter");
const POTENTIAL: Convention = convention("a reversal potential", "millivolt");

impl<'a> Checker<'a> {
    pub(super) fn check_names(&mut self) {
        self.read_all_units();
        self.report_needed_early();
        let shared = self.shared_names();
        let neuron = self.neuron_block_in_force();
        let position = neuron.map(|keyword| self.sources.position(keyword));
        let before = self.tree.units.partition_point(|&span| Some(self.sources.position(span)) < position);
        for (index, &span) in self.tree.units.iter().enumerate().take(before) {
            self.report_unknown(UnitsId(index), span);
        }
        if let Some(neuron) = neuron {
            let mut first_uses: FxHashMap<&str, Span> = FxHashMap::default();
            first_uses.extend(self.tree.names.iter().rev().map(|&name| (self.text(name), name)));
            for (name, convention) in shared {
                if let Some(&first_use) = first_uses.get(name) {
                    self.check_convention(first_use, convention, neuron);
                }
            }
        }
        for (index, &span) in self.tree.units.iter().enumerate().skip(before) {
            self.report_unknown(UnitsId(index), span);
        }
    }

    /// The keyword of the first NEURON block that UNITSOFF does not cover.
    fn neuron_block_in_force(&self) -> Option<Span> {
        let mut is_on = true;
        for item in &self.tree.items {
            let mut follow = |statement: &Statement| {
                if let Statement::Units { on, .. } = statement {
                    is_on = *on;
                }
            };
            match &item.kind {
                ItemKind::Statement(statement) => follow(statement),
                ItemKind::Code(code) => code.body.walk(&mut follow),
                ItemKind::Neuron(_) if is_on => return Some(item.keyword),
                _ => {}
            }
        }
        None
    }

    /// The names that have a convention, in the order in which they are checked.
    fn shared_names(&mut self) -> Vec<(&'a str, Convention)> {
        let (mut currents, mut concentrations, mut potentials, mut current) = (vec![], vec![], vec![], CURRENT_DENSITY);
        let blocks = self.tree.items.iter();
        for line in blocks.flat_map(|item| if let ItemKind::Neuron(lines) = &item.kind { &lines[..] } else { &[] }) {
            match line {
                NeuronLine::Mechanism { is_point: true, .. } => current = POINT_CURRENT,
                NeuronLine::Names { keyword, names } if self.text(*keyword).ends_with("_CURRENT") => {
                    currents.extend(names.iter().map(|&name| self.text(name)));
                }
                NeuronLine::Ion { name: ion, read, write, .. } => {
                    let ion = self.text(*ion);
                    for &span in read.iter().chain(write) {
                        let name = self.text(span);
                        match (name.strip_suffix(ion), name.strip_prefix(ion)) {
                            (Some("i"), _) => currents.push(name),
                            (Some("e"), _) => potentials.push(name),
                            (_, Some("i" | "o")) => concentrations.push(name),
                            _ => {
                                let error = self.error(Kind::Name, span, format!("the ion `{ion}` has no `{name}`"));
                                let help = format!("it has `i{ion}`, `e{ion}`, `{ion}i` and `{ion}o`");
                                self.findings.report(Round::Reading, span, error.with_help(help));
                            }
                        }
                    }
                }
                _ => {}
            }
        }
        if self.gives_conductances() {
            currents.clear();
        }
        let lists = [(currents, current), (concentrations, CONCENTRATION), (potentials, POTENTIAL)];
        let listed =
            lists.into_iter().flat_map(|(names, convention)| names.into_iter().map(move |name| (name, convention)));
        SHARED_NAMES.into_iter().chain(listed).collect()
    }

    /// Whether there is both a CONDUCTANCE statement and a LOCAL in BREAKPOINT, which exempts the currents.
    fn gives_conductances(&self) -> bool {
        let (mut conductance, mut local) = (false, false);
        for item in &self.tree.items {
            let ItemKind::Code(code) = &item.kind else { continue };
            let mut has_locals = !code.body.locals.is_empty();
            code.body.walk(&mut |statement| {
                conductance |= matches!(statement, Statement::Conductance { .. });
                has_locals |= statement.blocks().any(|block| !block.locals.is_empty());
            });
            local |= has_locals && code.kind == CodeKind::Breakpoint;
        }
        conductance && local
    }

    fn check_convention(&mut self, first_use: Span, Convention { what, units }: Convention, neuron: Span) {
        let name = self.text(first_use);
        let global = self.globals.source_of(name);
        let written = global.and_then(|global| global.written_units());
        if let Some(id) = written {
            self.report_unknown(id, neuron);
        }
        let (Units::Known(found), Units::Known(wanted)) = (self.global_units(name), self.fixed_units(units)) else {
            return;
        };
        if found.unit.matches(wanted.unit) {
            return;
        }
        let (mut cure, note) = (None, format!("to NEURON, `{name}` is {what}, in ({units})"));
        let error = match (global, written) {
            (_, Some(id)) => {
                let message = format!("`{name}` must be in ({wanted}), not ({found})");
                self.error(Kind::Unit, self.units_span(id).with_parentheses(), message)
                    .with_help(format!("declare `{name} ({wanted})`, and convert its value where it is used"))
            }
            (Some(global), None) => {
                let error =
                    self.error(Kind::Unit, global.name, format!("`{name}` must be in ({wanted}), and has no units"));
                if let Meaning::Variable(_, variable) = global.meaning {
                    cure = Some(declare_units(name, variable.before_units, &wanted.to_string()));
                }
                error.with_optional_help(cure.as_ref().map(|cure| cure.help(self.sources)))
            }
            (None, None) => Diagnostic::error(Kind::Unit, format!("`{name}` must be declared, in ({wanted})"))
                .with_label(self.sources.at(neuron), "this makes NEURON's conventions apply")
                .with_label(self.sources.at(first_use), format!("`{name}` occurs here"))
                .with_help(format!("add `{name} ({wanted})` to the ASSIGNED block")),
        };
        self.globals.doubt(name);
        self.findings.report_with_cure(Round::Names, neuron, error.with_note(note), cure);
    }
}

/// Adds units to a declaration that has none, after the token `last`.
pub fn declare_units(name: &str, last: Span, units: &str) -> Cure {
    Cure::new(Stage::Declaration, format!("declare `{name}` in ({units})"), last)
        .replace(last.end(), format!(" ({units})"))
}
