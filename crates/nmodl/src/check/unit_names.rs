//! The names that UNITS blocks define, and the meaning of each unit that the file writes.

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_diagnostics::{Diagnostic, Kind};

use super::{Checker, Units};
use crate::cure::{Cure, Stage};
use crate::findings::Round;
use crate::sources::Span;
use crate::syntax::tree::{Item, UnitsId, UnitsLine};
use crate::unit::spelled::{Spelled, write_number};
use crate::unit::{Unit, table, text};

/// So many of the file's units are searched for a shorter way to say a product.
const MOST_SEARCHED: usize = 200;

#[derive(Clone, Copy)]
pub struct Definition {
    pub name: Span,
    /// `None` where the right side is at fault.
    unit: Option<Unit>,
}

#[derive(Default)]
pub struct UnitNames<'a> {
    pub defined: FxHashMap<&'a str, Definition>,
    /// Unknown names that have had their error.
    pub reported: FxHashSet<&'a str>,
    /// Where the first round met a name before its definition, if there is one.
    pub needed_early: Vec<(UnitsId, &'a Item)>,
    /// The meaning of each different text, in the order of first use.
    meanings: Vec<Units<'a>>,
    /// For each [`UnitsId`], its index in `meanings`.
    meaning_of: Vec<usize>,
}

impl<'a> UnitNames<'a> {
    /// The unit with exactly this name. A name whose definition is at fault has a scale of NaN.
    pub fn whole(&self, name: &str) -> Option<Unit> {
        let defined = || Some(self.defined.get(name)?.unit.unwrap_or(Unit::number(f64::NAN)));
        table::built_in(name).or_else(defined)
    }

    fn read(&self, written: &'a str) -> Units<'a> {
        let parts = text::split(written);
        let times = |units: Spelled<'a>, part: &text::Name<'a>| {
            let unit = table::look_up(part.name, |name| self.whole(name)).filter(|unit| !unit.scale().is_nan())?;
            units.times(&Spelled::name(part.name, unit), part.power)
        };
        parts.names.iter().try_fold(Spelled::number(parts.number), times).map_or(Units::Unknown, Units::Known)
    }

    /// The shortest way that the file has to say a unit, if it has any.
    fn own_spelling(&self, unit: Unit) -> Option<&Spelled<'a>> {
        let own = self.meanings.iter().take(MOST_SEARCHED).filter_map(Units::known);
        own.filter(|own| own.unit.matches(unit)).min_by_key(|own| own.length())
    }

    /// A unit as the file would write it, without parentheses.
    pub fn spell(&self, units: &Spelled<'a>) -> String {
        let units = &units.simplified();
        let own = self.own_spelling(units.unit).filter(|own| own.length() < units.length() || units.length() > 2);
        own.unwrap_or(units).to_string()
    }

    /// As [`Self::spell`], where the text is to be read back. Powers above 9 cannot be.
    pub fn spell_exactly(&self, units: &Spelled<'a>) -> Option<String> {
        let spelling = self.spell(units);
        table::evaluate(&spelling, |name| self.whole(name))?.matches(units.unit).then_some(spelling)
    }

    /// A unit in prose: "in (mV)", or "dimensionless".
    pub fn describe(&self, units: &Spelled<'a>) -> String {
        match units.unit {
            unit if unit.matches(Unit::ONE) => "dimensionless".to_owned(),
            unit if !unit.scale().is_normal() => "scaled by zero or beyond all measure".to_owned(),
            _ if units.is_number() => format!("scaled by {units}"),
            _ => format!("in ({})", self.spell(units)),
        }
    }
}

impl<'a> Checker<'a> {
    pub(super) fn units_span(&self, id: UnitsId) -> Span {
        self.tree.units[id.0]
    }

    /// The meaning of units in the file, once [`Self::read_all_units`] has run. None at all are dimensionless.
    pub(super) fn written(&self, id: Option<UnitsId>) -> Units<'a> {
        id.map_or_else(Units::plain, |id| self.unit_names.meanings[self.unit_names.meaning_of[id.0]].clone())
    }

    /// Units that NEURON prescribes, in the file's own spelling if it has one.
    pub(super) fn fixed_units(&self, written: &'static str) -> Units<'a> {
        let units = self.unit_names.read(written);
        let own = units.known().and_then(|units| {
            let short = |own: &&Spelled| own.to_string().len() < written.len();
            (written.len() > 2).then(|| self.unit_names.own_spelling(units.unit).filter(short))?
        });
        own.cloned().map_or(units, Units::Known)
    }

    pub(super) fn read_all_units(&mut self) {
        let mut index_of = FxHashMap::default();
        for &span in &self.tree.units {
            let written = self.text(span);
            let index = *index_of.entry(written).or_insert_with(|| {
                self.unit_names.meanings.push(self.unit_names.read(written));
                self.warn_of_traps(span);
                self.unit_names.meanings.len() - 1
            });
            self.unit_names.meaning_of.push(index);
        }
    }

    /// Spellings that are legal, and never mean what they seem to.
    fn warn_of_traps(&mut self, span: Span) {
        let parts = text::split(self.text(span));
        let is_microns = |part: &&text::Name| part.name == "microns" && self.unit_names.whole("microns").is_none();
        let (bytes, message, help) = if let Some(at) = parts.skipped_digit {
            let help = "a power follows its name at once and divides after a slash, as in `/cm2`; \
                a number comes first and has no letter, as in `1-3 liter`";
            (at..at + 1, "this digit has no effect on the unit", help)
        } else if let Some(part) = parts.names.iter().find(is_microns) {
            (part.bytes(), "`microns` is read as micro-`ns`, which is a time", "write `micron`")
        } else {
            return;
        };
        let warning = Diagnostic::warning(Kind::Unit, message).at(self.sources.at(span.part(bytes))).with_help(help);
        self.findings.report(Round::Last, span, warning);
    }

    /// The meaning of units in a UNITS block, by the names that are defined so far.
    fn read_early(&mut self, id: UnitsId, block: &'a Item) -> Units<'a> {
        let units = self.unit_names.read(self.text(self.units_span(id)));
        if units.known().is_none() {
            self.unit_names.needed_early.push((id, block));
        }
        units
    }

    pub(super) fn check_units_line(&mut self, line: &UnitsLine, block: &'a Item) {
        match *line {
            UnitsLine::Definition { name, meaning } => {
                let unit = self.read_early(meaning, block).known().map(|spelled| spelled.unit);
                self.define(self.units_span(name), self.units_span(meaning), unit);
            }
            UnitsLine::Measure { name, quantity: from, units: to } | UnitsLine::Conversion { name, from, to } => {
                let (Units::Known(first), Units::Known(second)) =
                    (self.read_early(from, block), self.read_early(to, block))
                else {
                    return;
                };
                if first.unit.factor_to(second.unit).is_none() {
                    let place = |id| self.sources.at(self.units_span(id).with_parentheses());
                    let error = Diagnostic::error(Kind::Unit, format!("({first}) cannot be measured in ({second})"))
                        .with_label(place(to), second.unit.dimension().to_string())
                        .with_label(place(from), first.unit.dimension().to_string());
                    self.findings.report(Round::Reading, self.units_span(to), error);
                    self.globals.doubt(self.text(name));
                }
            }
            UnitsLine::Number { .. } => {}
        }
    }

    fn define(&mut self, name: Span, meaning: Span, unit: Option<Unit>) {
        let written = self.text(name);
        let Some(earlier) = self.unit_names.whole(written).or(written.is_empty().then_some(Unit::ONE)) else {
            // NEURON cannot read other characters, so such a name stays unknown and gets its spelling.
            if written.is_ascii() {
                self.unit_names.defined.insert(written, Definition { name, unit });
            }
            return;
        };
        let error = match self.unit_names.defined.get(written) {
            Some(first) => (self.error(Kind::Unit, name, format!("the unit `{written}` is defined twice")))
                .with_label(self.sources.at(first.name), "first here"),
            None => self.error(Kind::Unit, name, format!("the unit `{written}` is built in, and cannot be defined")),
        };
        let line = self.with_its_blank_line(name.to(meaning).with_parentheses());
        let cure = (unit.is_some_and(|unit| unit.matches(earlier))).then(|| {
            Cure::new(Stage::Declaration, format!("remove this definition of `{written}`"), line).replace(line, "")
        });
        let help = match cure {
            Some(_) => "remove this definition, which changes nothing".to_owned(),
            None => {
                let size = if earlier.scale().is_nan() {
                    String::new()
                } else {
                    format!(", as {} {}", write_number(earlier.scale()), earlier.dimension())
                };
                format!("choose another name: `{written}` is taken{size}")
            }
        };
        self.findings.report_with_cure(Round::Reading, meaning.end(), error.with_help(help), cure);
    }

    /// The whole line of a span if it holds nothing else, and otherwise the span.
    fn with_its_blank_line(&self, span: Span) -> Span {
        let text = self.sources.source(span.file).text();
        let before = text[..span.bytes().start].trim_end_matches([' ', '\t']);
        let after = text[span.bytes().end..].trim_start_matches([' ', '\t']);
        match after.strip_prefix("\r\n").or(after.strip_prefix(['\n', '\r'])) {
            Some(next) if before.ends_with(['\n', '\r']) => Span::new(span.file, before.len()..text.len() - next.len()),
            _ => span,
        }
    }
}
