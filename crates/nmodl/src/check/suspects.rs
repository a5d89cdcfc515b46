//! What may already be a conversion factor, although the check cannot take it for one.
//!
//! In `drop = scale*cur*res`, a PARAMETER `scale = 0.001` converts the value. So does the number in `g = 1e-3*gbar`,
//! on an earlier line. A second factor would make the check pass and the mechanism wrong, so none is written.

use rustc_hash::{FxHashMap, FxHashSet};

use super::Checker;
use super::declarations::Meaning;
use super::mismatch::Side;
use super::repairs::is_power_of_ten;
use super::term::Term;
use crate::sources::Span;
use crate::syntax::tree::{Block, ItemKind, NodeKind, Operator, Role, Statement, UnitsId, UnitsLine};
use crate::unit::is_one;

/// So many terms are searched, which keeps the cost of an error constant. Beyond that, no factor is written.
const MAX_SEARCHED: usize = 1000;

/// Something in a value that may be its conversion factor.
pub struct Suspect {
    /// Where the number is written.
    pub span: Span,
    /// What the help calls it.
    pub description: String,
}

/// How values move between the names of a mechanism, whatever the order of its statements.
#[derive(Default)]
pub struct Flow<'a> {
    /// The values that each name is given.
    sources: FxHashMap<&'a str, Vec<Term<'a>>>,
    /// The values of assignments in which each name is a factor.
    uses: FxHashMap<&'a str, Vec<Term<'a>>>,
    /// The numbers of DEFINE and of UNITS blocks, with their units.
    numbers: FxHashMap<&'a str, (Span, f64, Option<UnitsId>)>,
}

impl<'a> Checker<'a> {
    pub(super) fn trace_flow(&self) -> Flow<'a> {
        let mut flow = Flow::default();
        let mut blocks: Vec<&'a Block> = Vec::new();
        for item in &self.tree.items {
            match &item.kind {
                ItemKind::Code(code) => blocks.push(&code.body),
                ItemKind::Define { name, value } => _ = flow.numbers.insert(self.text(*name), (*name, *value, None)),
                ItemKind::Units { lines, .. } => {
                    for line in lines {
                        if let UnitsLine::Number { name, value, units } = line {
                            flow.numbers.insert(self.text(*name), (*name, value.value, Some(*units)));
                        }
                    }
                }
                _ => {}
            }
        }
        while let Some(block) = blocks.pop() {
            for mut statement in &block.statements {
                while let Statement::Protect(inner) = statement {
                    statement = inner;
                }
                blocks.extend(statement.blocks());
                let Statement::Assign { target, value } = statement else { continue };
                flow.sources.entry(self.text(target.name)).or_default().push(Term::whole(value));
                for (factor, _) in Term::whole(value).factors() {
                    if let NodeKind::Place(place) = factor.kind() {
                        flow.uses.entry(self.text(place.name)).or_default().push(Term::whole(value));
                    }
                }
            }
        }
        flow
    }

    /// What may already make up for the `factor` that is missing between two sides.
    pub(super) fn suspect(&self, left: &Side<'a>, right: &Side<'a>, factor: f64) -> Option<Suspect> {
        let flow = self.flow.get_or_init(|| self.trace_flow());
        // A variable may also be converted afterwards, as in `i = g*v  i = 0.001*i`.
        let target = left.name.map(|name| self.text(name));
        for later in target.and_then(|name| flow.uses.get(name)).into_iter().flatten().take(MAX_SEARCHED) {
            if let Some(suspect) = self.among_factors(flow, *later, factor) {
                return Some(suspect);
            }
        }
        let mut pending: Vec<Term<'a>> = left.term.into_iter().chain(right.term).collect();
        let mut followed = FxHashSet::default();
        for _ in 0..MAX_SEARCHED {
            let term = pending.pop()?;
            if let Some(suspect) = self.among_factors(flow, term, factor) {
                return Some(suspect);
            }
            for (part, _) in term.factors() {
                let name = match part.kind() {
                    NodeKind::Place(place) => self.text(place.name),
                    NodeKind::Call { function, .. } => self.text(*function),
                    &NodeKind::Binary { operator: Operator::Add | Operator::Subtract, left } => {
                        // A number that is added is no factor.
                        let addends = [part.sibling(left), part.operand()];
                        pending.extend(addends.into_iter().filter(|&addend| number_of(addend).is_none()));
                        continue;
                    }
                    &NodeKind::Binary { operator: Operator::Power, left } if part.operand().bare_number().is_some() => {
                        pending.push(part.sibling(left));
                        continue;
                    }
                    _ => continue,
                };
                if self.globals.state(name).is_none() && followed.insert(name) {
                    // A number that is all of a variable with a dimension is a quantity.
                    let is_plain = self.is_dimensionless(self.globals.get(name).and_then(|it| it.written_units()));
                    let values = flow.sources.get(name).into_iter().flatten().copied().take(MAX_SEARCHED);
                    pending.extend(values.filter(|&value| is_plain || number_of(value).is_none()));
                }
            }
        }
        Some(Suspect { span: right.span, description: "one of the many terms of this value".to_owned() })
    }

    /// The factor of a term that could be a conversion, alone or with the term's other numbers.
    fn among_factors(&self, flow: &Flow<'a>, term: Term<'a>, factor: f64) -> Option<Suspect> {
        let (mut product, mut first) = (1.0, None);
        for (part, power) in term.factors() {
            let Some((span, number)) = self.number_in(flow, part, factor) else { continue };
            let suspect = || {
                let text = self.text(part.span());
                let description = match part.kind() {
                    NodeKind::Place(_) => format!("`{text}`"),
                    _ => format!("the `{text}` on line {}", self.sources.at(span).line()),
                };
                Suspect { span, description }
            };
            let Some(number) = number.filter(|&number| !could_convert(number, factor)) else { return Some(suspect()) };
            product *= number.powi(power);
            first.get_or_insert_with(suspect);
        }
        first.filter(|_| could_convert(product, factor))
    }

    /// Where a number or a parameter is written, and its value, unless that is set from outside.
    ///
    /// One with a dimension is a quantity, and counts only if its value is just that of the missing factor.
    fn number_in(&self, flow: &Flow<'a>, term: Term<'a>, factor: f64) -> Option<(Span, Option<f64>)> {
        let (span, value, units) = match term.kind() {
            NodeKind::Quantity(value, units) => (term.span(), Some(*value), Some(*units)),
            NodeKind::Place(place) if self.scope.get(self.text(place.name)).is_none() => {
                let name = self.text(place.name);
                match (flow.numbers.get(name), self.globals.get(name)?.meaning) {
                    (Some(&(span, value, units)), _) => (span, Some(value), units),
                    (_, Meaning::Variable(Role::Parameter | Role::Constant, variable))
                        if variable.value.is_some() || !flow.sources.contains_key(name) =>
                    {
                        (variable.name, variable.value.map(|number| number.value), variable.units)
                    }
                    _ => return None,
                }
            }
            _ => (term.span(), Some(number_of(term)?), None),
        };
        let is_factor = value.is_some_and(|value| is_one(value.abs() / factor) || is_one(value.abs() * factor));
        (is_factor || self.is_dimensionless(units)).then_some((span, value))
    }

    fn is_dimensionless(&self, units: Option<UnitsId>) -> bool {
        self.written(units).known().is_none_or(|units| units.unit.dimension().is_dimensionless())
    }
}

/// The size of a number without parentheses, or of a power of two such as `10^-3`.
fn number_of(term: Term<'_>) -> Option<f64> {
    let signed = |mut term: Term<'_>| {
        let mut sign = 1.0;
        while let NodeKind::Negate | NodeKind::Group = term.kind() {
            sign *= if matches!(term.kind(), NodeKind::Negate) { -1.0 } else { 1.0 };
            term = term.operand();
        }
        Some(sign * term.bare_number()?)
    };
    match *term.kind() {
        NodeKind::Binary { operator: Operator::Power, left } => {
            Some(signed(term.sibling(left))?.powf(signed(term.operand())?))
        }
        NodeKind::Negate => term.operand().bare_number(),
        _ => term.bare_number(),
    }
}

/// Whether a number is a power of ten, or large or small enough to have the factor folded into it.
fn could_convert(number: f64, factor: f64) -> bool {
    let size = number.abs();
    size.is_normal() && !is_one(size) && (is_power_of_ten(size) || size.ln().abs() > factor.ln().abs() / 2.0)
}
