//! Subjects: a part by its name, or a subgroup such as `P[:N_E]`.

use saltate_diagnostics::{Diagnostic, Kind, is_flooded};
use saltate_plan::Span;
use saltate_syntax::Text;
use saltate_units::Dimension;

use super::text::{split, subtext, unknown};
use crate::symbols::{Context, Globals, Subject, nearly_whole};

/// What a text names among the parts that have been declared. A subgroup's bounds may use `constants`.
pub(super) fn subject(cx: &mut Context, text: &Text, constants: &Globals) -> Option<Subject> {
    if is_flooded(&cx.diagnostics) {
        return None;
    }
    if let Some(&part) = cx.parts_by_name.get(text.as_str()) {
        return Some(part.into());
    }
    let string = text.as_str().trim_end();
    let bracket = string.rfind('[').filter(|_| string.ends_with(']'));
    let name = subtext(text, 0..bracket.unwrap_or(string.len()));
    let Some(&part) = cx.parts_by_name.get(name.as_str()) else {
        let error = unknown(&name, "group", cx.spaces.values().map(|space| space.name.as_str()));
        return cx.fail(error);
    };
    let Some(bracket) = bracket else { return Some(part.into()) };
    let refuse = |message: &str| Diagnostic::error(Kind::Model, message).at(text.location());
    if cx.spaces[part].is_synapses() {
        return cx.fail(refuse("only a group has subgroups, and these are synapses"));
    }
    let size = cx.spaces[part].size? as i64;
    let (start, end) = match &split(&subtext(text, bracket + 1..string.len() - 1), ':')[..] {
        [only] if !only.as_str().is_empty() => {
            let index = bound(cx, only, 0, size, constants)?;
            (index, index + 1)
        }
        [start, end] => {
            let (start, end) = (bound(cx, start, 0, size, constants), bound(cx, end, size, size, constants));
            (start?, end?)
        }
        _ => {
            return cx.fail(refuse("a subgroup is a run of consecutive elements").with_help("write `NAME[START:END]`"));
        }
    };
    if start < 0 || end > size {
        let help = format!("`{}` has {size} elements, and they are counted from 0", cx.name_of(part));
        return cx.fail(refuse("this subgroup reaches outside its group").with_help(help));
    }
    if start >= end {
        let note = format!("it starts at {start}, and ends before {end}");
        return cx.fail(refuse("this subgroup has no elements").with_note(note));
    }
    let span = Span { start: start as u32, end: end as u32 };
    Some(Subject { part, span: (end - start < size).then_some(span) })
}

/// One bound of a subgroup. As in Python, a negative one counts from the end.
fn bound(cx: &mut Context, text: &Text, default: i64, size: i64, constants: &Globals) -> Option<i64> {
    if text.as_str().is_empty() {
        return Some(default);
    }
    let value = constants.quantity(text, Dimension::NONE, "a bound of a subgroup", &mut cx.diagnostics)?;
    let Some(whole) = nearly_whole(value) else {
        let message = format!("a bound of a subgroup must be a whole number, not {value}");
        return cx.fail(Diagnostic::error(Kind::Model, message).at(text.location()));
    };
    let whole = whole.clamp(-1e15, 1e15) as i64;
    Some(if whole < 0 { whole + size } else { whole })
}
