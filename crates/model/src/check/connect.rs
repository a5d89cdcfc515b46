//! The rules that make synapses: lists, conditions and generators.

use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_plan::{PartId, Side};
use saltate_syntax::Text;

use super::data;
use super::expression::expression;
use super::generator::{self, Generator, count};
use crate::spec;
use crate::symbols::{Context, Expr, Site, nearly_whole};

/// The most synapses that `n` may make of lists. They are written out while the model is compiled.
const MAX_COPIED_PAIRS: f64 = 1e8;

pub(crate) enum Connection {
    /// Sources and targets, as indices in the whole parts.
    Pairs(Arc<Vec<(u32, u32)>>),
    Condition {
        condition: Option<Expr>,
        chance: Option<Expr>,
        copies: Option<Expr>,
    },
    Generator {
        generator: Box<Generator>,
        copies: Option<Expr>,
        skip_if_invalid: bool,
    },
}

/// The number of synapses, if all of them are listed.
pub(super) fn known_size(spec: &spec::Synapses) -> Option<usize> {
    let size = |rule: &spec::Connection| match (&rule.pairs, &rule.n) {
        (Some((sources, targets)), None) if sources.values.len() == targets.values.len() => Some(sources.values.len()),
        _ => None,
    };
    spec.rules().iter().map(size).sum()
}

/// The rules of a set of synapses. One that has an error is left out.
pub(super) fn rules(cx: &mut Context, part: PartId, spec: &spec::Synapses) -> Vec<Connection> {
    if let (Some(_), Some(place)) = (&spec.connections, spec.rule.location()) {
        let error = Diagnostic::error(Kind::Model, "with `connections`, every rule must be in that list");
        cx.report(error.at(place));
    }
    spec.rules().iter().filter_map(|it| rule(cx, part, it, spec)).collect()
}

fn rule(cx: &mut Context, part: PartId, spec: &spec::Connection, synapses: &spec::Synapses) -> Option<Connection> {
    let site = Site { is_connecting: true, ..part.into() };
    let copies = spec.n.as_ref().and_then(|text| count(cx, site, text, "`n`"));
    if let Some(copies) = copies.as_ref().filter(|it| it.constant().is_some_and(|n| n.to_f64() < 0.0)) {
        cx.report(Diagnostic::error(Kind::Model, "`n` cannot be negative").at(copies.location()));
    }
    let condition_key = spec.connect.as_ref().or(spec.p.as_ref()).map(Text::location);
    if let Some(lists) = &spec.pairs {
        if let Some(place) = condition_key {
            let message = "synapses come either from the lists `i` and `j`, or from `connect` and `p`";
            cx.report(Diagnostic::error(Kind::Model, message).at(place).at(lists.0.location.clone()));
        }
        let pairs = pairs(cx, part, lists, synapses)?;
        return Some(Connection::Pairs(Arc::new(match copies {
            Some(copies) => repeat(cx, &pairs, &copies)?,
            None => pairs,
        })));
    }
    if let Some((side, text)) = &spec.generator {
        if let Some(place) = condition_key {
            let error =
                Diagnostic::error(Kind::Model, "synapses come either from a generator, or from `connect` and `p`");
            let help = "a generator takes both, as in `k for k in sample(N_post, p=0.1) if k != i`";
            cx.report(error.at(place).at(text.location()).with_help(help));
        }
        let generator = Box::new(generator::check(cx, site, *side, text)?);
        return Some(Connection::Generator { generator, copies, skip_if_invalid: spec.skip_if_invalid });
    }
    let condition = spec.connect.as_ref().and_then(|text| expression(cx, site, text));
    cx.diagnostics.extend(condition.as_ref().and_then(condition_fault));
    let chance = spec.p.as_ref().and_then(|text| generator::probability(cx, site, text));
    Some(Connection::Condition { condition, chance, copies })
}

fn pairs(
    cx: &mut Context,
    part: PartId,
    (sources, targets): &(spec::Data, spec::Data),
    spec: &spec::Synapses,
) -> Option<Vec<(u32, u32)>> {
    data::same_length([("i", sources), ("j", targets)], &mut cx.diagnostics)?;
    let lists = [("i", sources, Side::Pre, &spec.source), ("j", targets, Side::Post, &spec.target)];
    let [sources, targets] = lists.map(|(key, list, side, name)| {
        let (end, constants) = (cx.spaces[part].end(side)?, &cx.spaces[part].constants);
        let indices = data::indices(list, key, (name.as_str(), cx.size_of(end)), constants, &mut cx.diagnostics)?;
        Some((indices, end.start()))
    });
    let ((sources, first_source), (targets, first_target)) = (sources?, targets?);
    Some(sources.iter().zip(targets.iter()).map(|(i, j)| (first_source + i, first_target + j)).collect())
}

fn repeat(cx: &mut Context, pairs: &[(u32, u32)], copies: &Expr) -> Option<Vec<(u32, u32)>> {
    let refuse = |kind: Kind, message: String| Diagnostic::error(kind, message).at(copies.location());
    let Some(n) = copies.constant().map(|n| n.to_f64()) else {
        let error = refuse(Kind::Model, "with the lists `i` and `j`, `n` must be a constant".into());
        return cx.fail(error.with_help("repeat the pairs in the lists"));
    };
    if n * pairs.len() as f64 > MAX_COPIED_PAIRS {
        return cx.fail(refuse(Kind::Limit, format!("`n` can make {MAX_COPIED_PAIRS:e} synapses of lists at most")));
    }
    let n = nearly_whole(n).unwrap_or(n) as usize;
    Some(pairs.iter().flat_map(|&pair| std::iter::repeat_n(pair, n)).collect())
}

fn condition_fault(condition: &Expr) -> Option<Diagnostic> {
    let help = condition.constant().map(|_| format!("for a probability, write `p = {}`", condition.fragment()));
    Some(condition.expect_boolean("`connect`").err()?.with_optional_help(help))
}
