//! Brian's generators of indices: `INDEX for NAME in range(...) if CONDITION`, with `sample` in place of `range`, and
//! the short forms `INDEX` and `INDEX if CONDITION`.

use rustc_hash::FxHashMap;
use saltate_check::{Shape, reserved_as};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_plan::Side;
use saltate_syntax::{Text, is_name};
use saltate_units::Dimension;

use super::expression::expression;
use super::text::{outside_parentheses, split, subtext};
use crate::symbols::{Context, Expr, Place, Ref, Role, Site, Variable, VariableId, nearly_whole};

const EXAMPLE: &str =
    "write it like `k for k in range(i - 2, i + 3) if k != i`, or `k for k in sample(N_post, size=5)`";

pub(crate) struct Generator {
    /// The end whose indices it gives.
    pub side: Side,
    pub index: Expr,
    /// Without one, each row has one candidate.
    pub range: Option<Range>,
    pub condition: Option<Expr>,
}

/// `for NAME in range(start, stop, step)`.
pub(crate) struct Range {
    pub variable: VariableId,
    pub start: Option<Expr>,
    pub stop: Expr,
    pub step: Option<Expr>,
    pub sample: Option<Sample>,
}

pub(crate) enum Sample {
    Probability(Expr),
    Size(Expr),
}

/// Checks a generator of the indices at one end.
pub(super) fn check(cx: &mut Context, site: Site<'_>, side: Side, text: &Text) -> Option<Generator> {
    let (head, condition) = split_at_keyword(text, "if");
    let (index, iteration) = split_at_keyword(&head, "for");
    let (mut temporaries, mut range) = (FxHashMap::default(), None);
    if let Some(iteration) = &iteration {
        let (name, Some(call)) = split_at_keyword(iteration, "in") else {
            return cx.fail(malformed("`for` needs a name, then `in`, and then a range", iteration));
        };
        if !is_name(name.as_str()) || reserved_as(name.as_str()).is_some() {
            return cx.fail(malformed("this cannot be the variable of a generator", &name));
        }
        let variable = Variable::new(name.as_str(), site.subject.part, Some(Shape::INTEGER), Role::Temporary);
        let variable = cx.add_unnamed(variable);
        temporaries.insert(name.as_str().to_owned(), variable);
        range = Some(check_range(cx, site, side, &call, variable));
    }
    let site = Site { temporaries: Some(&temporaries), ..site };
    let index = count(cx, site, &index, "an index").and_then(|index| refuse_own_end(cx, index, side));
    let condition = condition.map(|text| {
        let condition = expression(cx, site, &text)?;
        cx.accept(condition.expect_boolean("what follows `if`")).map(|()| condition)
    });
    Some(Generator { side, index: index?, range: all_or_none(range)?, condition: all_or_none(condition)? })
}

/// `None` if something optional is there but has an error.
fn all_or_none<T>(checked: Option<Option<T>>) -> Option<Option<T>> {
    checked.map_or(Some(None), |value| value.map(Some))
}

fn malformed(message: &str, text: &Text) -> Diagnostic {
    Diagnostic::error(Kind::Syntax, message).at(text.location()).with_help(EXAMPLE)
}

/// What comes before the first keyword that no parentheses enclose, and what comes after it.
fn split_at_keyword(text: &Text, keyword: &str) -> (Text, Option<Text>) {
    let (string, is_word) = (text.as_str(), |letter: char| letter.is_alphanumeric() || letter == '_');
    let is_keyword = |&at: &usize| {
        !string[..at].ends_with(is_word)
            && string[at..].strip_prefix(keyword).is_some_and(|it| !it.starts_with(is_word))
    };
    match outside_parentheses(string).map(|(at, _)| at).find(is_keyword) {
        Some(at) => (subtext(text, 0..at), Some(subtext(text, at + keyword.len()..string.len()))),
        None => (text.clone(), None),
    }
}

fn check_range(cx: &mut Context, site: Site<'_>, side: Side, call: &Text, variable: VariableId) -> Option<Range> {
    let string = call.as_str();
    let (function, arguments) = match string.find('(').filter(|_| string.ends_with(')')) {
        Some(open) if matches!(string[..open].trim_end(), "range" | "sample") => {
            (string[..open].trim_end(), split(&subtext(call, open + 1..string.len() - 1), ','))
        }
        _ => return cx.fail(malformed("a generator goes through `range(...)` or `sample(...)`", call)),
    };
    let (mut bounds, mut samples) = (Vec::new(), Vec::new());
    for argument in arguments.iter().filter(|argument| !argument.as_str().is_empty()) {
        let string = argument.as_str();
        let keyword = string.split_once('=').filter(|(key, value)| is_name(key.trim()) && !value.starts_with('='));
        let Some((key, _)) = keyword else {
            bounds.push(count(cx, site, argument, "a bound of a range").and_then(|it| refuse_own_end(cx, it, side)));
            continue;
        };
        let value = subtext(argument, key.len() + 1..string.len());
        samples.push(match (function, key.trim()) {
            ("sample", "p") => {
                probability(cx, site, &value).and_then(|it| refuse_own_end(cx, it, side)).map(Sample::Probability)
            }
            ("sample", "size") => {
                count(cx, site, &value, "`size`").and_then(|it| refuse_own_end(cx, it, side)).map(Sample::Size)
            }
            _ => return cx.fail(malformed(&format!("`{function}` has no argument `{}`", key.trim()), argument)),
        });
    }
    if function == "sample" && samples.len() != 1 {
        return cx.fail(malformed("`sample` needs either `p=` or `size=`", call));
    }
    let (start, stop, step) = match bounds.into_iter().collect::<Option<Vec<Expr>>>()?.as_slice() {
        [stop] => (None, stop.clone(), None),
        [start, stop] => (Some(start.clone()), stop.clone(), None),
        [start, stop, step] => (Some(start.clone()), stop.clone(), Some(step.clone())),
        _ => return cx.fail(malformed(&format!("`{function}` takes one, two or three bounds"), call)),
    };
    if let Some(step) = step.as_ref().filter(|step| step.constant().is_some_and(|it| it.to_f64() == 0.0)) {
        return cx.fail(Diagnostic::error(Kind::Model, "the step of a range cannot be zero").at(step.location()));
    }
    Some(Range { variable, start, stop, step, sample: all_or_none(samples.pop())? })
}

/// Makes sure that what finds an end of a synapse does not read that end.
fn refuse_own_end(cx: &mut Context, value: Expr, side: Side) -> Option<Expr> {
    let end = Place::from(side);
    let is_at_end = |reference| match reference {
        Ref::Variable(id, place) => place == end && !cx.variables[id].shared,
        Ref::Element { place, .. } => place == end,
        _ => false,
    };
    let Some((_, name)) = value.find_variable(is_at_end) else { return Some(value) };
    let end = if side == Side::Pre { "source" } else { "target" };
    let message = format!("`{name}` belongs to the {end}, which is not known yet");
    cx.fail(Diagnostic::error(Kind::Model, message).at(name.location()).with_help("test it after `if`"))
}

/// An expression that must be a whole number. One that is a float is rounded towards zero, unless it is nearly whole.
pub(super) fn count(cx: &mut Context, site: Site<'_>, text: &Text, subject: &str) -> Option<Expr> {
    let value = expression(cx, site, text)?;
    cx.accept(value.expect_dimension(Dimension::NONE, subject, None))?;
    if !value.is_whole() && value.constant().and_then(|it| nearly_whole(it.to_f64())).is_none() {
        let warning = Diagnostic::warning(Kind::Type, format!("{subject} is whole, so this is rounded towards zero"));
        cx.report(warning.at(value.location()).with_help("say so with `int(...)`, or divide with `//`"));
    }
    Some(value)
}

/// The expression of a `p`.
pub(super) fn probability(cx: &mut Context, site: Site<'_>, text: &Text) -> Option<Expr> {
    let chance = expression(cx, site, text)?;
    cx.accept(chance.expect_dimension(Dimension::NONE, "`p`", None))?;
    if let Some(p) = chance.constant().map(|p| p.to_f64()).filter(|p| !(0.0..=1.0).contains(p)) {
        let message = format!("`p` is {p}, so {} pair is connected", if p > 1.0 { "every" } else { "no" });
        let warning = Diagnostic::warning(Kind::Model, message).at(chance.location());
        cx.report(warning.with_note("a probability lies between 0 and 1"));
    }
    Some(chance)
}
