//! The first stage: from what the user wrote to a model whose names, units, types and timings are known to be sound.
//!
//! One run reports every independent mistake. It goes over the parts three times, as a link may name a later part:
//! to declare their variables, to check their equations, and to check all the rest.

mod connect;
mod data;
mod declare;
mod equations;
mod expression;
mod generator;
mod group;
mod link;
mod lint;
mod monitor;
mod part;
mod pathway;
mod statements;
mod subject;
mod synapses;
mod tasks;
mod text;
mod timing;
mod values;

use std::sync::Arc;

use saltate_check::{Scope, Symbol};
use saltate_diagnostics::{Diagnostic, Kind, Location};
use saltate_plan::{EntityRef, PartId};
use saltate_syntax::Text;
use saltate_units::Dimension;

pub(crate) use connect::Connection;
pub(crate) use equations::Equations;
pub(crate) use expression::expression;
pub(crate) use generator::{Generator, Range, Sample};
pub(crate) use group::{Event, Group, Refractory, Trigger};
pub(crate) use monitor::Monitor;
pub(crate) use part::Part;
pub(crate) use pathway::Pathway;
pub use pathway::bad_delay;
pub(crate) use statements::{Assignment, Block, When, block};
pub(crate) use synapses::Synapses;
pub(crate) use tasks::{HostTask, PoissonInput, RunRegularly};
pub(crate) use timing::{Slot, Timing};

use crate::compiled::steps_in;
use crate::spec;
use crate::symbols::{Context, DEFAULT_DT, Globals};

/// The most groups and sets of synapses. Each has kernels of its own, which all have to be compiled.
const MAX_PARTS: usize = 10_000;

/// A model without errors.
pub(crate) struct Model {
    pub duration: Option<f64>,
    pub steps: Option<u64>,
    pub groups: Vec<Group>,
    pub synapses: Vec<Synapses>,
    pub run_regularly: Vec<RunRegularly>,
    pub poisson_inputs: Vec<PoissonInput>,
    /// Those that are not a part's own.
    pub monitors: Vec<Monitor>,
    pub host_tasks: Vec<HostTask>,
    /// Where each of the user's functions is defined, by name.
    pub functions: Vec<(String, Location)>,
}

/// Checks a model. It is `None` exactly if an error has been reported.
pub(crate) fn model(cx: &mut Context, spec: &spec::Model) -> Option<Model> {
    let parts: Vec<&spec::Part> =
        spec.groups.iter().map(|it| &it.part).chain(spec.synapses.iter().map(|it| &it.part)).collect();
    if let Some(surplus) = parts.get(MAX_PARTS) {
        let message = format!("the model has more than {MAX_PARTS} groups and sets of synapses");
        let help = "join those that have the same equations, and let parameters hold what differs";
        return cx.fail(Diagnostic::error(Kind::Limit, message).at(surplus.name.location()).with_help(help));
    }
    let globals = globals(cx, &spec.globals);
    let steps = spec.duration.as_ref().and_then(|text| duration(cx, text, &globals));

    let mut equations: Vec<Equations> = spec.groups.iter().map(|it| group::declare(cx, it, &globals)).collect();
    equations.extend(spec.synapses.iter().map(|it| synapses::declare(cx, it, &globals)));
    link::resolve_all(cx, &parts);
    equations::check_right_sides(cx, &mut equations);

    let mut equations = equations.into_iter().enumerate().map(|(index, it)| (PartId::new(index), it));
    let groups: Vec<Group> = spec
        .groups
        .iter()
        .zip(&mut equations)
        .map(|(it, (id, equations))| group::check(cx, id, it, equations))
        .collect();
    let synapses: Vec<Synapses> = (spec.synapses.iter().zip(equations))
        .map(|(it, (id, equations))| synapses::check(cx, id, it, equations, &groups, &parts))
        .collect();

    tasks::check_names(cx, spec);
    let run_regularly = spec.run_regularly.iter().filter_map(|it| tasks::run_regularly(cx, it, &globals, &parts));
    let run_regularly: Vec<RunRegularly> = run_regularly.collect();
    let poisson_inputs = spec.poisson_inputs.iter().filter_map(|it| tasks::poisson_input(cx, it, &globals)).collect();
    let monitors = spec.monitors.iter().filter_map(|it| tasks::monitor(cx, it, &globals, &groups)).collect();
    let host_tasks = spec.host_tasks.iter().map(|it| tasks::host_task(cx, it, &globals)).collect();
    for group in &groups {
        group::warn_of_endless_spiking(cx, group);
    }
    if cx.has_errors() {
        return None;
    }
    let (duration, functions) = (cx.duration, origins_of_functions(&globals));
    Some(Model { duration, steps, groups, synapses, run_regularly, poisson_inputs, monitors, host_tasks, functions })
}

/// The model's constants and functions. This also makes the main clock.
fn globals(cx: &mut Context, spec: &spec::Globals) -> Arc<Globals> {
    let mut spec = spec.clone();
    spec.dt.get_or_insert_with(|| Text::new("dt", DEFAULT_DT));
    let globals = Globals::of_model(&spec, &mut cx.diagnostics);
    lint::warn_of_built_in_names(cx, &spec.constants);
    // After a bad `dt`, any will do for finding the other mistakes.
    cx.regular_clock(globals.dt().unwrap_or(1.0));
    Arc::new(globals)
}

/// Notes the duration, and gives its number of steps.
fn duration(cx: &mut Context, text: &Text, globals: &Globals) -> Option<u64> {
    let duration = globals.quantity(text, Dimension::SECOND, "`duration`", &mut cx.diagnostics)?;
    let steps = cx.accept(steps_in(duration, globals.dt()?).map_err(|error| error.at(text.location())))?;
    cx.duration = Some(duration);
    Some(steps)
}

fn origins_of_functions(globals: &Globals) -> Vec<(String, Location)> {
    let origin = |name: String| match globals.lookup(&name)? {
        Symbol::Function(function) => Some((name, function.origin.clone()?)),
        _ => None,
    };
    globals.names().into_iter().filter_map(origin).collect()
}
