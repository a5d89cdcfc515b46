//! The tasks of a monitor. What is not in a column already is computed into one, for the recorded elements alone.

use saltate_ir::{ArrayId, Storage};
use saltate_plan::{Action, MonitorKind, Over};

use super::emitter::{Emitter, Stage};
use crate::check::Monitor;
use crate::symbols::{Changes, Context, Expr, Place, Ref, Role, Variable};

pub(super) fn lower(out: &mut Emitter<'_>, monitor: &Monitor, stage: Stage) {
    let (part, clock) = (monitor.part, monitor.timing.clock);
    let (mut variables, mut computed) = (Vec::new(), Vec::new());
    for expression in &monitor.variables {
        let name = expression.fragment().as_str().to_owned();
        let column = own_column(out.cx, expression).unwrap_or_else(|| {
            let variable = Variable::new(&name, part, Some(expression.shape()), Role::BuiltIn);
            let id = out.cx.add_unnamed(Variable { changes: Changes::Often, ..variable });
            computed.push((id, expression));
            out.cx.store_scratch(id)
        });
        variables.push((name, column));
    }
    let (name, kind) = (monitor.name.clone(), monitor.kind.clone());
    let id = out.cx.plan.monitors.push(saltate_plan::Monitor { name, part, clock, kind, variables });
    out.lowered.monitors.push(monitor.info.clone());

    let (over, usage) = match monitor.kind {
        MonitorKind::State { indices: None, .. } => (Over::Monitored(id), out.dense(part)),
        MonitorKind::State { .. } => (Over::Monitored(id), out.sparse(part)),
        MonitorKind::Event { event, .. } | MonitorKind::Rate { event, .. } => (Over::Fired(event), out.sparse(part)),
    };
    let (task, purpose) = match monitor.task {
        Some(task) => (out.task_name(part, task), task.to_owned()),
        None => (monitor.name.clone(), format!("record[{}]", monitor.name)),
    };
    let kernel = out.kernel(part, clock, &purpose, usage, |frame| {
        for (id, expression) in computed {
            let value = frame.evaluate(expression);
            frame.write(id, Place::Own, value, &format!("record {}", expression.fragment()));
        }
    });
    let compute = kernel.map(|kernel| Action::Run { kernel, part, over });
    out.schedule(task, monitor.timing, stage, compute.into_iter().chain([Action::Record(id)]));
}

/// The column that holds the values of a name as they are to be recorded.
fn own_column(cx: &Context, name: &Expr) -> Option<ArrayId> {
    let Ref::Variable(id, Place::Own) = name.variables().next()? else { return None };
    cx.variables[id].stored.filter(|stored| stored.storage != Storage::U32).map(|stored| stored.array)
}
