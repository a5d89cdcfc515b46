//! What each action does, on one thread. Every other way to run a step must give the same result.

use std::ops::Range;

use saltate_ir::{Array, Elements};
use saltate_plan::{Action, EventId, Over, PathwayId, Plan, SecondaryMap, Span};

use crate::Error;
use crate::kernels::{CallScratch, Runner};
use crate::memory::column::clear;
use crate::state::State;
use crate::synapses::delivery::Delivery;
use crate::synapses::queue::Queue;

/// All that the steps of a run work on.
pub(crate) struct World<'a, 'data> {
    pub plan: &'a Plan,
    pub runner: Runner<'a>,
    /// Every column, whole.
    pub arrays: &'a mut [Array<'data>],
    pub state: &'a mut State,
}

/// One thread's ring buffer for each pathway.
pub(crate) type Queues = SecondaryMap<PathwayId, Queue>;

impl World<'_, '_> {
    /// Does an action at a tick of its clock. Set-up and host tasks are the caller's.
    #[inline]
    pub fn act(
        &mut self,
        action: Action,
        tick: u64,
        scratch: &mut CallScratch,
        queues: &mut Queues,
    ) -> Result<(), Error> {
        let Self { plan, runner, arrays, state } = self;
        match action {
            Action::Create(_) | Action::Host(_) => {}
            Action::Run { kernel, part, over } => {
                let all = 0..state.sizes[part];
                let elements = match over {
                    Over::All if let Some(sum) = &state.sums[kernel] => {
                        return Ok(sum.add(0..usize::MAX, *runner, arrays, tick, scratch)?);
                    }
                    Over::Once => Elements::Range(0..1),
                    Over::All => Elements::Range(all),
                    Over::Span(span) => Elements::Range(span.range()),
                    Over::Fired(event) => Elements::List(&state.fired[event]),
                    Over::Monitored(monitor) if !state.monitors[monitor].is_due(tick) => return Ok(()),
                    Over::Monitored(monitor) => state.monitors[monitor].elements_in(all),
                };
                runner.run(kernel, arrays, elements, tick, scratch)?;
            }
            Action::Clear { column, span } => clear(&mut arrays[column.index()], span_or_all(span)),
            Action::Record(monitor) => {
                let fired = plan.monitors[monitor].event().map_or(&[][..], |event| &state.fired[event]);
                state.monitors[monitor].record(tick, arrays, fired)?;
            }
            Action::Fire { kernel, event } => {
                let (all, fired) = (0..state.sizes[plan.events[event].part], &mut state.fired[event]);
                fired.clear();
                runner.select(kernel, arrays, Elements::Range(all), tick, scratch, fired)?;
            }
            Action::FireGiven(event) => {
                state.fired[event].clear();
                state.fired[event].extend(given_spikes(plan, event, tick));
            }
            Action::Deliver { pathway, .. } => self.deliver(pathway, tick, scratch, &mut queues[pathway])?,
        }
        Ok(())
    }

    #[inline]
    fn deliver(&mut self, id: PathwayId, step: u64, scratch: &mut CallScratch, queue: &mut Queue) -> Result<(), Error> {
        let State { pathways, connectivity, fired, .. } = &mut *self.state;
        let (pathway, fired) = (&mut pathways[id], &fired[self.plan.pathways[id].event]);
        let (connectivity, tick) = (&connectivity[pathway.synapses], pathway.tick);
        pathway.send(tick, fired, connectivity)?;
        let due = pathway.explicit.first_entry().filter(|first| *first.key() == tick);
        let explicit = &due.map(|due| due.remove()).unwrap_or_default();
        let delivery =
            Delivery { pathway, connectivity, runner: self.runner, tick, step, fired, explicit, share: (0, 1) };
        delivery.run(self.arrays, queue, scratch)?;
        pathway.tick += 1;
        pathway.forget_delivered();
        Ok(())
    }
}

/// The elements of an event that are given to fire at a tick.
pub(crate) fn given_spikes(plan: &Plan, event: EventId, tick: u64) -> impl Iterator<Item = u32> {
    let given = plan.events[event].given.as_ref();
    let tick = given.and_then(|given| given.period).map_or(tick, |period| tick % period);
    let spikes = given.map_or(&[][..], |given| &given.spikes);
    let coming = &spikes[spikes.partition_point(|spike| spike.step < tick)..];
    coming.iter().take_while(move |spike| spike.step == tick).map(|spike| spike.element)
}

pub(crate) fn span_or_all(span: Option<Span>) -> Range<usize> {
    span.map_or(0..usize::MAX, Span::range)
}

/// The elements that are in both ranges.
pub(crate) fn overlap(a: Range<usize>, b: &Range<usize>) -> Range<usize> {
    let start = a.start.max(b.start);
    start..a.end.min(b.end).max(start)
}
