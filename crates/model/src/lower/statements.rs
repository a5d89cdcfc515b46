//! The kernels that blocks of statements become.

use saltate_ir::{Type, Usage};
use saltate_plan::{Action, ClockId, Over};

use super::emitter::{Emitter, Stage};
use crate::check::{Assignment, Block, PoissonInput, When};
use crate::frame::Frame;
use crate::symbols::{Role, Subject};

/// Writes a block into a kernel.
pub(crate) fn statements(frame: &mut Frame<'_>, block: &Block) {
    assign_all(frame, &block.assignments, block.when);
}

fn assign_all(frame: &mut Frame<'_>, assignments: &[Assignment], when: When) {
    frame.bindings.clamps_links = when == When::Init;
    for Assignment { target, place, value, text } in assignments {
        let mut value = frame.evaluate(value);
        if !matches!(when, When::Init | When::OnEvent) {
            value = frame.unless_held(*target, *place, value);
        }
        frame.write(*target, *place, value, text);
    }
}

fn elements_of(subject: Subject) -> Over {
    subject.span.map_or(Over::All, Over::Span)
}

/// The actions that run a block on all of a subject. Statements that set shared variables run once, in their turn.
pub(super) fn run_block(
    out: &mut Emitter<'_>,
    subject: Subject,
    clock: ClockId,
    purpose: &str,
    block: &Block,
) -> Vec<Action> {
    let targets = || block.assignments.iter().map(|it| (it.target, &out.cx.variables[it.target]));
    let is_shared: Vec<bool> = targets().map(|(_, target)| target.shared).collect();
    let sets_shared = targets().any(|(_, target)| target.shared && target.role != Role::Temporary);
    if sets_shared {
        // A temporary may now be read in another kernel than the one that sets it.
        let temporaries: Vec<_> = targets().filter(|(_, it)| it.role == Role::Temporary).map(|(id, _)| id).collect();
        for id in temporaries {
            out.cx.store_scratch(id);
        }
    }
    let (part, mut actions, mut rest) = (subject.part, Vec::new(), &block.assignments[..]);
    for (number, run) in is_shared.chunk_by(|a, b| a == b || !sets_shared).enumerate() {
        let assignments;
        (assignments, rest) = rest.split_at(run.len());
        let dense = Usage { repeated: block.when != When::Init, ..out.dense(part) };
        let (over, usage) = if sets_shared && run[0] {
            (Over::Once, Usage { most_elements: 1, ..dense })
        } else {
            (elements_of(subject), dense)
        };
        let purpose = if number == 0 { purpose.to_owned() } else { format!("{purpose}_{}", number + 1) };
        let kernel = out.kernel(part, clock, &purpose, usage, |frame| assign_all(frame, assignments, block.when));
        actions.extend(kernel.map(|kernel| Action::Run { kernel, part, over }));
    }
    actions
}

pub(super) fn poisson_input(out: &mut Emitter<'_>, input: &PoissonInput) {
    let (part, Assignment { target, place, value, text }) = (input.subject.part, &input.weight);
    let purpose = format!("poisson_input[{}]", input.name);
    let kernel = out.kernel(part, input.timing.clock, &purpose, out.dense(part), |frame| {
        let arrivals = frame.lowering.call(&input.arrivals, &[]);
        let operands = [frame.evaluate(value), frame.read(*target, *place)];
        let builder = frame.builder();
        let [weight, before] = operands.map(|operand| builder.cast(operand, Type::Float));
        let increase = builder.multiply(arrivals, weight);
        let after = builder.add(before, increase);
        let after = frame.unless_held(*target, *place, after);
        frame.write(*target, *place, after, text);
    });
    let action = kernel.map(|kernel| Action::Run { kernel, part, over: elements_of(input.subject) });
    out.schedule(input.name.clone(), input.timing, Stage::PoissonInput, action);
}
