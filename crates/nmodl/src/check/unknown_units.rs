//! Errors for unknown names of units, with the spelling or the definition that each needs.

use saltate_diagnostics::{Kind, nearest};

use super::{Checker, Units};
use crate::cure::{Cure, Stage};
use crate::findings::Round;
use crate::sources::{FileId, Span};
use crate::syntax::tree::{Item, ItemKind, UnitsId};
use crate::unit::{Unit, customary, table, text};

/// So many of the file's own names are searched for one that an unknown name may be a slip for.
const MOST_COMPARED: usize = 200;

impl<'a> Checker<'a> {
    /// Reports the names that UNITS blocks use without a definition, or before it.
    pub(super) fn report_needed_early(&mut self) {
        for (id, block) in std::mem::take(&mut self.unit_names.needed_early) {
            let span = self.units_span(id);
            let here = self.sources.position(span);
            for part in text::split(self.text(span)).names {
                let (at, mut later) = (span.part(part.bytes()), None);
                let earlier = |name: &str| {
                    let too_late = self.unit_names.defined.get(name).filter(|definition| {
                        self.sources.position(definition.name) > here || self.defines_by(definition.name, id)
                    });
                    later = later.or(too_late.map(|definition| definition.name));
                    self.unit_names.whole(name).filter(|_| too_late.is_none())
                };
                match (table::look_up(part.name, earlier), later) {
                    (Some(_), _) => {}
                    (None, None) if self.tree.lost_unit_names_after.is_some_and(|count| id.0 >= count) => {}
                    (None, None) => self.report_unknown_name(&part, at, (Round::Reading, at), Some(block)),
                    (None, Some(name)) => {
                        let message = format!("the unit `{}` is used before it is defined", self.text(name));
                        let error =
                            (self.error(Kind::Unit, at, message).with_label(self.sources.at(name), "defined here"))
                                .with_help("in UNITS blocks, a definition must come before its uses");
                        self.findings.report(Round::Reading, at, error);
                    }
                }
            }
        }
    }

    /// Whether `meaning` is the right side of the definition of `name`.
    fn defines_by(&self, name: Span, meaning: UnitsId) -> bool {
        meaning.0.checked_sub(1).is_some_and(|before| self.tree.units[before] == name)
            && self.text(name.end().to(self.units_span(meaning).start())).trim_matches([')', '(', ' ', '\t']) == "="
    }

    /// Reports the unknown names in one unit, as if they stood at `order`.
    pub(super) fn report_unknown(&mut self, id: UnitsId, order: Span) {
        if let (Units::Unknown, None) = (self.written(Some(id)), self.tree.lost_unit_names_after) {
            let span = self.units_span(id);
            for part in text::split(self.text(span)).names {
                if table::look_up(part.name, |name| self.unit_names.whole(name)).is_none() {
                    self.report_unknown_name(&part, span.part(part.bytes()), (Round::Names, order), None);
                }
            }
        }
    }

    fn report_unknown_name(
        &mut self,
        part: &text::Name<'a>,
        at: Span,
        (round, order): (Round, Span),
        block: Option<&Item>,
    ) {
        if !self.blamed.insert(at) {
            return;
        }
        let error = self.error(Kind::Unit, at, format!("unknown unit `{}`", part.name));
        let whole = |name: &str| self.unit_names.whole(name).or_else(|| self.customary(name));
        let own_names = || self.unit_names.defined.keys().copied().take(MOST_COMPARED);
        let mut missing = part.name;
        let is_customary = table::look_up(part.name, |name| whole(name).inspect(|_| missing = name)).is_some();
        // Each slip needs its own cure, and one definition cures every use of a name.
        if !is_customary && let Some(spelling) = customary::respell(part, own_names(), whole) {
            let cure = Cure::new(Stage::Declaration, format!("write `{spelling}` for `{}`", part.name), at)
                .replace(at, spelling);
            return self.findings.report_with_cure(round, order, error.with_help(cure.help(self.sources)), Some(cure));
        }
        if self.unit_names.reported.contains(missing) {
            return;
        }
        let cure =
            customary::meaning(missing).filter(|_| is_customary).map(|meaning| self.add_line(missing, meaning, block));
        let help = match (&cure, nearest(part.name, own_names().chain(table::built_in_names()))) {
            (Some(cure), _) => cure.description.clone(),
            _ if part.name.contains(['^', '*', '⁻', '−']) => {
                "a power is one digit after its name, and all that follows a slash divides: `mA/cm2-ms`".to_owned()
            }
            _ if part.name.starts_with(['0', '.']) => "a number can stand only at the start: `0.1/ms`".to_owned(),
            (None, Some(near)) if part.name.len() > 3 => format!("did you mean `{near}`?"),
            _ => format!("define it in a UNITS block: `({}) = (...)`", part.name),
        };
        self.unit_names.reported.insert(missing);
        self.findings.report_with_cure(
            round,
            order,
            error.with_help(help),
            cure.filter(|_| self.tree.lost_unit_names_after.is_none()),
        );
    }

    /// The customary meaning of a name, unless the file has its own idea of a `mol`, which `mmol` would have to follow.
    fn customary(&self, name: &str) -> Option<Unit> {
        let own_mol = name.ends_with("mol") && self.unit_names.whole("mol").is_some_and(|mol| !mol.matches(Unit::ONE));
        customary::customary(name).filter(|_| !own_mol)
    }

    /// Puts a definition first in `block`, or in the main file's first UNITS block, or in a new one.
    fn add_line(&self, name: &str, meaning: &str, block: Option<&Item>) -> Cure {
        let line = format!("({name}) = ({meaning})");
        let description = format!("add `{line}` to the UNITS block");
        let main = || self.tree.items.iter().filter(|item| item.keyword.file == FileId::MAIN);
        let brace_of =
            |item: &Item| if let ItemKind::Units { open_brace, .. } = item.kind { Some(open_brace) } else { None };
        let Some(brace) = block.into_iter().chain(main()).find_map(brace_of) else {
            let first = main().find(|item| matches!(item.kind, ItemKind::Variables(..) | ItemKind::Code(_)));
            let text = self.sources.source(FileId::MAIN).text();
            let claim = first.map_or(Span::new(FileId::MAIN, 0..text.len()), |item| item.keyword);
            let (end, indent) = (line_end(text), indent(text));
            let block = format!("UNITS {{{end}{indent}{line}{end}}}{end}{end}");
            return Cure::new(Stage::Declaration, description, claim).replace(claim.start(), block);
        };
        let text = self.sources.source(brace.file).text();
        let after = &text[brace.bytes().end..];
        let (rest_of_line, below) = after.split_at(after.find(['\n', '\r']).unwrap_or(after.len()));
        let (offset, addition) = match rest_of_line.trim_start().chars().next() {
            None | Some(':' | '?') => (rest_of_line.len(), format!("{}{}{line}", line_end(below), indent(below))),
            Some(_) => (0, format!(" {line}")),
        };
        let place = brace.end().part(offset..offset);
        Cure::new(Stage::Declaration, description, place).replace(place, addition)
    }
}

/// The first line end of a text.
fn line_end(text: &str) -> &'static str {
    match text.find(['\n', '\r']).map(|at| &text[at..]) {
        Some(rest) if rest.starts_with("\r\n") => "\r\n",
        Some(rest) if rest.starts_with('\r') => "\r",
        _ => "\n",
    }
}

/// The first indentation of a text.
fn indent(text: &str) -> &str {
    let mut lines = text.split(['\n', '\r']).filter(|line| !line.trim().is_empty());
    let blanks = |line: &str| line.len() - line.trim_start_matches([' ', '\t']).len();
    lines.find(|line| blanks(line) > 0).map_or("    ", |line| &line[..blanks(line)])
}
