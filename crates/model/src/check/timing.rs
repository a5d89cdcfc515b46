//! When a task runs: its clock, its slot in the step, and its order within the slot.

use std::sync::Arc;

use saltate_check::Shape;
use saltate_diagnostics::{Diagnostic, Kind, nearest};
use saltate_ir::Scalar;
use saltate_plan::{Clock, ClockId, PartId};
use saltate_syntax::Text;
use saltate_units::{Dimension, format_quantity};

use super::data;
use super::text::unknown;
use crate::compiled::steps_in;
use crate::spec;
use crate::symbols::{Context, Globals};

/// Brian's slots in the order of a step. Each has one `before_` it and one `after_` it.
const SLOTS: [&str; 6] = ["start", "groups", "thresholds", "synapses", "resets", "end"];

/// The value of `when`. An earlier slot is less.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(crate) struct Slot(usize);

impl Slot {
    pub const START: Self = Self::main(0);
    pub const GROUPS: Self = Self::main(1);
    pub const THRESHOLDS: Self = Self::main(2);
    pub const SYNAPSES: Self = Self::main(3);
    pub const RESETS: Self = Self::main(4);
    pub const END: Self = Self::main(5);

    const fn main(position: usize) -> Self {
        Self(3 * position + 1)
    }

    pub fn before(self) -> Self {
        Self(self.0 - 1)
    }

    pub fn after(self) -> Self {
        Self(self.0 + 1)
    }

    fn named(text: &Text) -> Result<Self, Diagnostic> {
        let with_neighbours = |slot: &&str| [format!("before_{slot}"), (*slot).to_owned(), format!("after_{slot}")];
        let (names, word): (Vec<String>, _) = (SLOTS.iter().flat_map(with_neighbours).collect(), text.as_str().trim());
        if let Some(position) = names.iter().position(|name| name == word) {
            return Ok(Self(position));
        }
        let error = unknown(text, "slot", SLOTS.into_iter());
        Err(match nearest(word, names.iter().map(String::as_str)) {
            Some(near) => error.with_help(format!("did you mean `{near}`?")),
            None => error.with_note("each slot also has one before it and one after it, such as `after_resets`"),
        })
    }
}

/// The timing of a task, with all defaults filled in.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Timing {
    pub clock: ClockId,
    pub slot: Slot,
    pub order: i64,
    pub active: bool,
}

impl Timing {
    /// An active task of order 0.
    pub fn new(clock: ClockId, slot: Slot) -> Self {
        Self { clock, slot, order: 0, active: true }
    }

    /// The default for a part's own task in a slot.
    pub fn of_part(cx: &Context, part: PartId, spec: &spec::Part, slot: Slot) -> Self {
        Self { clock: cx.spaces[part].clock, slot, order: spec.order.unwrap_or(0), active: spec.active.unwrap_or(true) }
    }

    /// This default, with the keys that the user gave. A key that has an error keeps its default.
    pub fn with_keys(self, cx: &mut Context, keys: &spec::Timing, constants: &Globals) -> Self {
        Self {
            clock: clock(cx, keys, constants).unwrap_or(self.clock),
            slot: keys.when.as_ref().and_then(|text| cx.accept(Slot::named(text))).unwrap_or(self.slot),
            order: keys.order.unwrap_or(self.order),
            active: keys.active.unwrap_or(self.active),
        }
    }

    /// The same, with a task's entry in the `schedule` table of its part.
    pub fn with_entry(self, cx: &mut Context, part: PartId, spec: &spec::Part, task: &str) -> Self {
        match entry(spec, task) {
            Some(keys) => self.with_keys(cx, keys, &cx.spaces[part].constants.clone()),
            None => self,
        }
    }
}

/// A task's entry in the `schedule` table of its part.
pub(super) fn entry<'a>(spec: &'a spec::Part, task: &str) -> Option<&'a spec::Timing> {
    spec.schedule.iter().find(|(name, _)| name.as_str() == task).map(|(_, keys)| keys)
}

/// Reports the entries of a `schedule` table that name neither a task that every part has nor one of `tasks`.
pub(super) fn check_entries<'a>(cx: &mut Context, spec: &spec::Part, tasks: impl IntoIterator<Item = &'a str>) {
    let tasks: Vec<&str> = ["constant_over_dt", "every_step", "record", "update"].into_iter().chain(tasks).collect();
    for (name, _) in spec.schedule.iter().filter(|(name, _)| !tasks.contains(&name.as_str())) {
        cx.report(unknown(name, "task", tasks.iter().copied()));
    }
}

fn clock(cx: &mut Context, keys: &spec::Timing, constants: &Globals) -> Option<ClockId> {
    match (&keys.dt, &keys.times) {
        (None, None) => None,
        (Some(text), None) => {
            let dt = constants.time_step(text, &mut cx.diagnostics)?;
            regular_clock(cx, dt, text)
        }
        (None, Some(times)) => listed_clock(cx, times, constants),
        (Some(text), Some(times)) => {
            let error = Diagnostic::error(Kind::Model, "a clock has either a `dt` or a list of `times`");
            cx.fail(error.at(text.location()).at(times.location.clone()))
        }
    }
}

/// The clock of a time step that `text` gives.
pub(super) fn regular_clock(cx: &mut Context, dt: f64, text: &Text) -> Option<ClockId> {
    cx.accept(steps_in(cx.duration.unwrap_or(0.0), dt).map_err(|error| error.at(text.location())))?;
    Some(cx.regular_clock(dt))
}

fn listed_clock(cx: &mut Context, data: &spec::Data, constants: &Globals) -> Option<ClockId> {
    let times = data::values(data, "times", Shape::TIME, constants, &mut cx.diagnostics)?;
    let mut times: Vec<(f64, usize)> = times.iter().map(Scalar::to_f64).zip(0..).collect();
    if let Some(&(_, row)) = times.iter().find(|(time, _)| !(0.0..f64::INFINITY).contains(time)) {
        let error = Diagnostic::error(Kind::Model, "a clock's times must be finite, and not negative");
        return cx.fail(error.at(data.locate(row)));
    }
    times.sort_by(|a, b| a.0.total_cmp(&b.0));
    if let Some([(time, first), (_, second)]) = times.array_windows().find(|[a, b]| a.0 == b.0) {
        let message = format!("the time {} is listed twice", format_quantity(*time, Dimension::SECOND));
        return cx.fail(Diagnostic::error(Kind::Model, message).at(data.locate(*second)).at(data.locate(*first)));
    }
    Some(cx.plan.clocks.push(Clock::Listed(Arc::new(times.into_iter().map(|(time, _)| time).collect()))))
}

/// The time step of a clock that must have one, as `what` needs it for the key at `text`.
pub(super) fn time_step_for(cx: &mut Context, clock: ClockId, what: &str, text: &Text) -> Option<f64> {
    cx.plan.clocks[clock].dt().or_else(|| {
        let message = format!("{what} needs a clock with a `dt`, and not one with listed `times`");
        cx.fail(Diagnostic::error(Kind::Model, message).at(text.location()))
    })
}

/// How many steps of `dt` a time is, which the key `key` gives at `text`. It must be at least one, and whole.
pub(super) fn whole_steps(cx: &mut Context, time: f64, dt: f64, key: &str, text: &Text) -> Option<u64> {
    let steps = time / dt;
    if steps.round() >= 1.0 && (steps - steps.round()).abs() <= 1e-4 {
        return Some(steps.round() as u64);
    }
    let message = format!("`{key}` must be a whole number of steps of {}", format_quantity(dt, Dimension::SECOND));
    cx.fail(Diagnostic::error(Kind::Model, message).with_label(text.location(), format!("this is {steps:.4} steps")))
}
