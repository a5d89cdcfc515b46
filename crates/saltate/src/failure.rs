//! What the runtime's failures mean to the user.

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::ArrayId;
use saltate_model::{Compiled, bad_delay};
use saltate_plan::{Connect, PartId, Side, Synapses};
use saltate_runtime::{Error as Failure, Purpose};

use crate::Error;

/// A failure of the runtime, at the line of the model that caused it.
pub(crate) fn explain(compiled: &Compiled, failure: Failure) -> Error {
    let plan = &compiled.plan;
    let name = |part: PartId| plan.parts[part].name.escape_debug();
    let too_large =
        |part: PartId, message: String| Diagnostic::error(Kind::Limit, message).at(compiled.parts[part].size.clone());
    match failure {
        Failure::Fault(fault) => return Error::fault(&fault, &compiled.functions),
        Failure::Memory { part, what, needed, available } => {
            let shortage = match (needed, available) {
                (0, _) => "does not fit in memory".to_owned(),
                (_, 0) => format!("needs {} of memory, which cannot be had", bytes(needed)),
                _ => format!("needs {} of memory, and there is {}", bytes(needed), bytes(available)),
            };
            match what {
                Purpose::Recording => recording_too_large(compiled, part, &shortage),
                Purpose::State | Purpose::Synapses => too_large(part, format!("`{}` {shortage}", name(part))),
            }
        }
        Failure::TooManySynapses { part, estimate } => too_large(
            part,
            format!("`{}` would have about {estimate:.1e} synapses, and the most is {:.1e}", name(part), u32::MAX),
        ),
        Failure::TooManyPairs { part, pairs } => too_large(
            part,
            format!("`{}` would test about {pairs:.1e} pairs, and the most is {:e}", name(part), Failure::MAX_PAIRS),
        )
        .with_help("add a bound on `j`, such as `abs(i - j) < 1000`, or a `p` that does not depend on `j`"),
        Failure::InvalidIndex { part, rule, row, index } => {
            invalid_index(compiled, part, rule, row, index).at(compiled.parts[part].rules.get(rule).cloned())
        }
        Failure::InvalidSampleSize { part, rule, row, size, candidates } => {
            let row =
                generator_row(compiled, part, rule, row).map(|(row, _)| format!(", for {row}")).unwrap_or_default();
            Diagnostic::error(Kind::Model, format!("cannot sample {size} of {candidates} candidates{row}"))
                .at(compiled.parts[part].rules.get(rule).cloned())
                .with_help("to take as many as there are, write `skip_if_invalid = true`")
        }
        Failure::Delay { pathway, seconds, .. } => bad_delay(seconds).at(compiled.delays[pathway].clone()),
        Failure::GivenLength { column, expected } => {
            let part = &compiled.parts[plan.column(column).part];
            let variable = part.variables.iter().find(|variable| variable.column == column);
            let message =
                format!("`{}` needs {expected} values, one for each synapse", variable.map_or("", |it| &it.name));
            Diagnostic::error(Kind::Model, message).at(variable.and_then(|variable| variable.values.clone()))
        }
        Failure::LinkIndex { column, element, index } => bad_link(compiled, column, element, index),
        Failure::RecordIndex { monitor, index, size } => {
            Diagnostic::error(Kind::Model, format!("`{}` has no element {index}", name(plan.monitors[monitor].part)))
                .at(compiled.monitors[monitor].indices.clone())
                .with_help(format!("it has {size}, and they are counted from 0"))
        }
        Failure::Invalid(_) | Failure::InsideStep => Diagnostic::error(Kind::Model, failure.to_string()),
    }
    .into()
}

fn recording_too_large(compiled: &Compiled, part: PartId, shortage: &str) -> Diagnostic {
    // Traces outgrow spikes, so a state monitor is the likelier cause.
    let monitors = compiled.plan.monitors.iter().filter(|(_, monitor)| monitor.part == part);
    let monitor = monitors.min_by_key(|(_, monitor)| monitor.event().is_some());
    let place = monitor.and_then(|(id, _)| compiled.monitors[id].location.clone());
    let name = compiled.plan.parts[part].name.escape_debug();
    Diagnostic::error(Kind::Limit, format!("what `{name}` records {shortage}"))
        .at(place.or(compiled.parts[part].size.clone()))
        .with_help("record less with `record_indices` or `record_every`, or take the results in pieces")
}

fn invalid_index(compiled: &Compiled, part: PartId, rule: usize, row: usize, index: i64) -> Diagnostic {
    let (Some(synapses), Some((row, generated))) =
        (compiled.plan.synapses(part), generator_row(compiled, part, rule, row))
    else {
        return Diagnostic::error(Kind::Model, format!("pair {row} has the index {index}, which is out of range"));
    };
    let message = format!("for {row}, this gives {}, which is out of range", index_at(synapses, generated, index));
    Diagnostic::error(Kind::Model, message).with_help("to pass over such indices, write `skip_if_invalid = true`")
}

/// The row of a rule as the user knows it, such as `i = 3`, and the end that the rule generates.
fn generator_row(compiled: &Compiled, part: PartId, rule: usize, row: usize) -> Option<(String, Side)> {
    let synapses = compiled.plan.synapses(part)?;
    let Connect::Rule(rule) = synapses.rules.get(rule)? else { return None };
    Some((index_at(synapses, rule.outer, row as i64), rule.outer.opposite()))
}

/// An index of the whole group at one end, counted from the start of the subgroup there.
fn index_at(synapses: &Synapses, side: Side, index: i64) -> String {
    match side {
        Side::Pre => format!("`i` = {}", index.wrapping_sub(synapses.first_source.into())),
        Side::Post => format!("`j` = {}", index.wrapping_sub(synapses.first_target.into())),
    }
}

fn bad_link(compiled: &Compiled, column: ArrayId, element: usize, index: i64) -> Diagnostic {
    let indices = compiled.plan.column(column);
    let link = compiled.parts[indices.part].links.iter().find(|link| link.index == column);
    let name = link.map_or(&indices.name, |link| &link.name);
    Diagnostic::error(Kind::Model, format!("element {element} of `{name}` is linked to {index}, which is out of range"))
        .at(link.and_then(|link| link.location.clone()))
        .with_help(format!("its source has {} elements, and they are counted from 0", indices.bound.unwrap_or(0)))
}

/// A size in its best unit: `1.5 GB`.
pub(crate) fn bytes(count: u64) -> String {
    let power = (count.max(1).ilog10() / 3) as usize;
    format!("{:.1} {}", count as f64 / 1000_f64.powi(power as i32), ["B", "kB", "MB", "GB", "TB", "PB", "EB"][power])
}
