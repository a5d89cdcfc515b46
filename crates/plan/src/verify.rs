//! The checks that a plan passes, so that the runtime and the C++ target need not repeat them.
//!
//! - Every id names an entry of its table, and the names that a saved state goes by are unique.
//! - The main clock is regular, time steps are positive, and listed times ascend.
//! - Synapses join earlier parts. A pathway's event belongs to the group at its side, and a monitor's to its part.
//! - Spans, given spikes and listed pairs lie inside their groups.
//! - Each part is created once, in `setup`, after the parts at its ends. `setup` and `refresh` only create, clear and
//!   run kernels.
//! - At most one task fires an event, delivers a pathway or appends to a monitor, and it has the clock that they name.
//! - A kernel and a column agree on the storage, and no action uses a column that has no memory by then.
//! - No task writes delays, the index of a linked variable, or what follows from the connectivity.

use std::collections::HashSet;
use std::hash::Hash;

use saltate_ir::{ArrayId, Storage};

use crate::{
    Action, Clock, ClockId, Connect, EventId, Extent, KernelId, Monitor, MonitorKind, Over, PartId, PartKind, Pathway,
    Plan, Resource, Role, Rule, Sampling, Side, Span, Start, Synapses, Task,
};

type Verdict<T = ()> = Result<T, String>;

macro_rules! ensure {
    ($condition:expr, $($message:tt)*) => {
        if !$condition {
            return Err(format!($($message)*));
        }
    };
}

/// Says what is wrong with a plan. A failure is a fault of the compiler, never of the model.
pub fn verify(plan: &Plan) -> Result<(), String> {
    verify_clocks(plan)?;
    verify_columns(plan)?;
    unique("part", plan.parts.values().map(|part| &part.name))?;
    for (id, part) in &plan.parts {
        if let PartKind::Synapses(synapses) = &part.kind {
            verify_synapses(plan, id, synapses).map_err(|fault| format!("{}: {fault}", part.name))?;
        }
    }
    verify_events(plan)?;
    unique("pathway", plan.pathways.values().map(|pathway| (pathway.synapses, &pathway.name)))?;
    for pathway in plan.pathways.values() {
        verify_pathway(plan, pathway).map_err(|fault| format!("the pathway {}: {fault}", pathway.name))?;
    }
    unique("monitor", plan.monitors.values().map(|monitor| (&monitor.name, monitor.folder())))?;
    for monitor in plan.monitors.values() {
        verify_monitor(plan, monitor).map_err(|fault| format!("the monitor {}: {fault}", monitor.name))?;
    }
    unique("host task", plan.host_tasks.values().map(|task| &task.name))?;
    verify_setup(plan)?;
    verify_step(plan)
}

fn unique<T: Eq + Hash + std::fmt::Debug>(what: &str, keys: impl Iterator<Item = T>) -> Verdict {
    let mut seen = HashSet::new();
    for key in keys {
        ensure!(!seen.contains(&key), "the {what} {key:?} is there twice");
        seen.insert(key);
    }
    Ok(())
}

fn verify_clocks(plan: &Plan) -> Verdict {
    ensure!(matches!(plan.clocks.get(ClockId::MAIN), Some(Clock::Regular { .. })), "the main clock is not regular");
    for (id, clock) in &plan.clocks {
        let is_valid = match clock {
            Clock::Regular { dt } => dt.is_finite() && *dt > 0.0,
            Clock::Listed(times) => {
                times.is_sorted_by(|a, b| a < b) && times.iter().all(|time| (0.0..f64::INFINITY).contains(time))
            }
        };
        ensure!(is_valid, "the times of {id} do not ascend from zero");
    }
    Ok(())
}

fn verify_columns(plan: &Plan) -> Verdict {
    unique("column", plan.columns.iter().map(|column| (column.part, &column.name)))?;
    for column in &plan.columns {
        ensure!(plan.parts.is_valid(column.part), "the column {} has no part", column.name);
        let needs_synapses = column.start.is_derived() || !matches!(column.extent, Extent::Shared | Extent::Each);
        ensure!(!needs_synapses || plan.synapses(column.part).is_some(), "{} is only for synapses", column.name);
        if let Start::Given(values) = &column.start {
            ensure!(values.ty() == column.storage.ty(), "the start values of {} have another type", column.name);
        }
    }
    let targets = plan.columns.iter().filter(|column| matches!(column.start, Start::TargetIndex));
    unique("column of targets of", targets.clone().map(|column| column.part))?;
    let sets = plan.parts.keys().filter(|&part| plan.synapses(part).is_some());
    ensure!(targets.count() == sets.count(), "a set of synapses has no column of targets");
    for kernel in plan.kernels.values() {
        for used in &kernel.arrays {
            let storage = plan.columns.get(used.decl.id.index()).map(|column| column.storage);
            ensure!(storage == Some(used.decl.storage), "{} mistakes the storage of {}", kernel.name, used.decl.name);
        }
    }
    Ok(())
}

fn group_size(plan: &Plan, part: PartId) -> Verdict<usize> {
    match plan.parts.get(part).map(|part| &part.kind) {
        Some(PartKind::Group { size }) => Ok(*size),
        _ => Err(format!("{part} is not a group")),
    }
}

fn verify_span(plan: &Plan, part: PartId, span: Span) -> Verdict {
    ensure!(span.start <= span.end && span.end as usize <= group_size(plan, part)?, "{span} is not inside {part}");
    Ok(())
}

fn verify_event_of(plan: &Plan, event: EventId, part: PartId) -> Verdict {
    ensure!(plan.events.get(event).is_some_and(|event| event.part == part), "{event} does not belong to {part}");
    Ok(())
}

fn verify_kernel(plan: &Plan, kernel: KernelId) -> Verdict {
    ensure!(plan.kernels.is_valid(kernel), "there is no {kernel}");
    Ok(())
}

fn verify_column_of(plan: &Plan, id: ArrayId, part: PartId, extents: &[Extent], storage: Option<Storage>) -> Verdict {
    let Some(column) = plan.columns.get(id.index()) else { return Err(format!("there is no column {}", id.0)) };
    ensure!(column.part == part && extents.contains(&column.extent), "{} has the wrong part or extent", column.name);
    ensure!(storage.is_none_or(|storage| storage == column.storage), "{} has the wrong storage", column.name);
    ensure!(column.role != Role::Unused, "{} is used, but has no memory", column.name);
    Ok(())
}

fn verify_synapses(plan: &Plan, part: PartId, synapses: &Synapses) -> Verdict {
    ensure!(synapses.source < part && synapses.target < part, "its ends are not earlier parts");
    // How many synapses an end has is known only once they are made.
    let size = |end: PartId| group_size(plan, end).unwrap_or(usize::MAX);
    let sources = synapses.first_source as usize..size(synapses.source);
    let targets = synapses.first_target as usize..size(synapses.target);
    for connect in &synapses.rules {
        match connect {
            Connect::Pairs(pairs) => {
                let fits = |&(i, j): &(u32, u32)| sources.contains(&(i as usize)) && targets.contains(&(j as usize));
                ensure!(pairs.iter().all(fits), "a pair is out of range");
            }
            Connect::Rule(rule) => verify_rule(plan, part, synapses, rule)?,
        }
    }
    Ok(())
}

fn verify_rule(plan: &Plan, part: PartId, synapses: &Synapses, rule: &Rule) -> Verdict {
    rule.kernels().try_for_each(|kernel| verify_kernel(plan, kernel))?;
    let rows = [if rule.outer == Side::Pre { Extent::Sources } else { Extent::Targets }];
    let sampling = match rule.sampling {
        Sampling::Probability(column) => (column, Storage::F64),
        Sampling::Size(column) => (column, Storage::I64),
    };
    for (column, storage) in [(rule.low, Storage::U32), (rule.high, Storage::U32), sampling] {
        verify_column_of(plan, column, part, &rows, Some(storage))?;
    }
    if let Some(expansion) = rule.expansion {
        for column in [expansion.candidate, expansion.other_end, expansion.copies] {
            verify_column_of(plan, column, part, &[Extent::Candidates], Some(Storage::I64))?;
        }
        let other_end = synapses.end(rule.outer.opposite());
        if plan.synapses(other_end).is_none() {
            verify_span(plan, other_end, expansion.valid)?;
        }
    }
    Ok(())
}

fn verify_events(plan: &Plan) -> Verdict {
    unique("event", plan.events.values().map(|event| (event.part, &event.name)))?;
    for (id, event) in &plan.events {
        let size = group_size(plan, event.part)?;
        let Some(given) = &event.given else { continue };
        ensure!(given.spikes.is_sorted_by(|a, b| a < b), "the given spikes of {id} do not ascend");
        ensure!(given.period != Some(0), "the period of {id} is zero");
        for spike in given.spikes.iter() {
            let is_in_period = given.period.is_none_or(|period| spike.step < period);
            ensure!((spike.element as usize) < size && is_in_period, "a given spike of {id} is out of range");
        }
    }
    Ok(())
}

fn verify_pathway(plan: &Plan, pathway: &Pathway) -> Verdict {
    let Some(PartKind::Synapses(synapses)) = plan.parts.get(pathway.synapses).map(|part| &part.kind) else {
        return Err("it has no synapses".to_owned());
    };
    verify_event_of(plan, pathway.event, synapses.end(pathway.side))?;
    let Some(delay) = pathway.delay else { return Ok(()) };
    ensure!(pathway.dt.is_some(), "it has delays, but no time step");
    verify_column_of(plan, delay, pathway.synapses, &[Extent::Shared, Extent::Each], Some(Storage::F64))
}

fn verify_monitor(plan: &Plan, monitor: &Monitor) -> Verdict {
    ensure!(plan.parts.is_valid(monitor.part) && plan.clocks.is_valid(monitor.clock), "it has no part or no clock");
    unique("variable", monitor.variables.iter().map(|(name, _)| name))?;
    for &(_, column) in &monitor.variables {
        verify_column_of(plan, column, monitor.part, &[Extent::Shared, Extent::Each], None)?;
    }
    match &monitor.kind {
        MonitorKind::State { every, .. } => ensure!(*every > 0, "it never records"),
        MonitorKind::Event { event, span } | MonitorKind::Rate { event, span } => {
            verify_event_of(plan, *event, monitor.part)?;
            verify_span(plan, monitor.part, *span)?;
        }
    }
    if let MonitorKind::Rate { .. } = monitor.kind {
        ensure!(monitor.variables.is_empty(), "a rate has no variables");
        ensure!(plan.clocks[monitor.clock].dt().is_some(), "a rate needs a time step");
    }
    Ok(())
}

/// Checks the ids of an action, after which its effects can be asked for.
fn verify_action(plan: &Plan, action: Action) -> Verdict {
    if let Some(kernel) = action.kernel() {
        verify_kernel(plan, kernel)?;
    }
    let is_valid = match action {
        Action::Create(part) | Action::Run { part, over: Over::Once | Over::All, .. } => plan.parts.is_valid(part),
        Action::Run { part, over: Over::Span(span), .. } => return verify_span(plan, part, span),
        Action::Run { part, over: Over::Fired(event), .. } => return verify_event_of(plan, event, part),
        Action::Run { part, over: Over::Monitored(monitor), .. } => {
            plan.monitors.get(monitor).is_some_and(|monitor| monitor.part == part && monitor.event().is_none())
        }
        Action::Clear { column, span } => match (plan.columns.get(column.index()), span) {
            (Some(column), Some(span)) if column.extent == Extent::Each => return verify_span(plan, column.part, span),
            (column, span) => column.is_some() && span.is_none(),
        },
        Action::Record(monitor) => plan.monitors.is_valid(monitor),
        Action::Fire { event, .. } => plan.events.is_valid(event),
        Action::FireGiven(event) => plan.events.get(event).is_some_and(|event| event.given.is_some()),
        Action::Deliver { pathway, .. } => plan.pathways.is_valid(pathway),
        Action::Host(task) => plan.host_tasks.is_valid(task),
    };
    ensure!(is_valid, "{action:?} names something that is not there");
    Ok(())
}

fn verify_setup(plan: &Plan) -> Verdict {
    let mut created = HashSet::new();
    for &action in &plan.setup {
        verify_action(plan, action)?;
        if let Action::Create(part) = action {
            let has_ends =
                |synapses: &Synapses| created.contains(&synapses.source) && created.contains(&synapses.target);
            ensure!(plan.synapses(part).is_none_or(has_ends), "{part} is created before its ends");
            ensure!(created.insert(part), "{part} is created twice");
            continue;
        }
        ensure!(needs_no_step(action), "the set-up cannot {}", plan.describe(action));
        for (column, _) in plan.effects(action).columns() {
            let column = plan.column(column);
            let has_memory = column.role != Role::Unused && created.contains(&column.part);
            ensure!(has_memory, "{} has no memory for: {}", column.name, plan.describe(action));
        }
    }
    ensure!(created.len() == plan.parts.len(), "a part is never created");
    Ok(())
}

fn needs_no_step(action: Action) -> bool {
    matches!(action, Action::Clear { .. } | Action::Run { over: Over::Once | Over::All | Over::Span(_), .. })
}

fn verify_step(plan: &Plan) -> Verdict {
    for &action in &plan.refresh {
        verify_action(plan, action)?;
        ensure!(needs_no_step(action), "a refresh cannot {}", plan.describe(action));
    }
    plan.step.iter().try_for_each(|task| verify_task(plan, task))?;

    let delays: HashSet<ArrayId> = plan.pathways.values().filter_map(|pathway| pathway.delay).collect();
    let mut has_writer = HashSet::new();
    for action in plan.refresh.iter().copied().chain(plan.step.iter().map(|task| task.action)) {
        for (resource, effect) in plan.effects(action).iter() {
            match resource {
                Resource::Column(id) => {
                    let column = plan.column(id);
                    let is_fixed = column.start.is_derived() || column.bound.is_some() || delays.contains(&id);
                    let has_memory = !matches!(column.role, Role::Setup | Role::Unused);
                    ensure!(has_memory, "{} has no memory for: {}", column.name, plan.describe(action));
                    ensure!(!(is_fixed && effect.written), "{} is written by: {}", column.name, plan.describe(action));
                }
                Resource::Event(_) | Resource::Queue(_) | Resource::Monitor(_) => {
                    ensure!(!effect.written || has_writer.insert(resource), "two tasks write {resource:?}");
                }
                Resource::HostState => {}
            }
        }
    }
    Ok(())
}

fn verify_task(plan: &Plan, task: &Task) -> Verdict {
    verify_action(plan, task.action)?;
    let Some(clock) = plan.clocks.get(task.clock) else { return Err(format!("there is no {}", task.clock)) };
    let fits = match task.action {
        Action::Create(_) => false,
        Action::Record(monitor) | Action::Run { over: Over::Monitored(monitor), .. } => {
            plan.monitors[monitor].clock == task.clock
        }
        Action::Deliver { pathway, .. } => plan.pathways[pathway].dt == clock.dt(),
        Action::Run { .. } | Action::Clear { .. } | Action::Fire { .. } | Action::FireGiven(_) | Action::Host(_) => {
            true
        }
    };
    ensure!(fits, "{} cannot {}", task.clock, plan.describe(task.action));
    Ok(())
}
