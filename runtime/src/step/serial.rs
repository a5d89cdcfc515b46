//! All that changes as a simulation runs, apart from its columns, and what each action does to it.

use std::sync::Arc;

use saltate_ir::{Array, Cells, Elements, with_cells};
use saltate_plan::{Action, Firing, Group, KernelId, Over, PartId, PartKind, Plan, Side};

use crate::monitor::Recorder;
use crate::runner::{CallScratch, Runner};
use crate::synapses::connectivity::Connectivity;
use crate::synapses::ellpack::Ellpack;
use crate::synapses::layout::Moved;
use crate::synapses::pathway::Pathway;
use crate::{Error, Spikes, Traces};

/// What the runtime keeps for a group or a set of synapses.
#[derive(Clone, Debug, Default)]
pub(crate) struct PartState {
    pub size: usize,
    /// The spikes of this step, in ascending order.
    pub fired: Vec<u32>,
    pub spikes: Spikes,
    /// For a group that has run ahead: the runs and the indices of `spikes` that the other parts have caught up with.
    pub replayed: Option<(usize, usize)>,
    pub recorder: Option<Arc<Recorder>>,
    pub traces: Traces,
    pub connectivity: Option<Arc<Connectivity>>,
    /// By [`Side`]: the group at that end, and the way from its spikes, if the synapses act on them.
    pub pathways: [Option<(PartId, Pathway)>; 2],
    pub moved: Option<Moved>,
    pub layers: Vec<Arc<Ellpack>>,
}

impl PartState {
    /// The layers by which one of its kernels runs, if it does.
    #[inline]
    pub fn layers_for(&self, kernel: KernelId) -> Option<&Ellpack> {
        self.layers.iter().map(|layers| &**layers).find(|layers| layers.sum.kernel == kernel)
    }
}

/// The parts of a simulation.
#[derive(Clone, Debug, Default)]
pub(crate) struct State {
    pub parts: Vec<PartState>,
    pub call_scratch: CallScratch,
}

/// All that the steps of a run work on.
pub(crate) struct World<'a, 'data> {
    pub plan: &'a Plan,
    pub runner: Runner<'a>,
    /// Every column, whole.
    pub arrays: &'a mut [Array<'data>],
    pub state: &'a mut State,
}

impl World<'_, '_> {
    /// Does what some actions say, on this thread.
    #[inline]
    pub fn act(&mut self, actions: &[Action], step: u64) -> Result<(), Error> {
        actions.iter().try_for_each(|&action| self.state.act(self.plan, self.runner, self.arrays, action, step))
    }
}

impl State {
    /// Does what an action says, on this thread.
    #[inline]
    pub fn act(
        &mut self,
        plan: &Plan,
        runner: Runner<'_>,
        arrays: &mut [Array<'_>],
        action: Action,
        step: u64,
    ) -> Result<(), Error> {
        match action {
            Action::Create(_) => {}
            Action::Run { kernel, part, over } => {
                let part = &self.parts[part];
                if let Some(layers) = part.layers_for(kernel) {
                    return Ok(layers.add(0..layers.cells, runner, arrays, step, &mut self.call_scratch)?);
                }
                let elements = match over {
                    Over::Once => Elements::Range(0..1),
                    Over::All => Elements::Range(0..part.size),
                    Over::Spiked => Elements::List(&part.fired),
                    Over::Recorded => match &part.recorder {
                        Some(recorder) if recorder.is_due(step) => recorder.elements_in(0..part.size),
                        _ => return Ok(()),
                    },
                };
                runner.run(kernel, arrays, elements, step, &mut self.call_scratch)?;
            }
            Action::Clear(column) => clear(&mut arrays[column.index()]),
            Action::Record(part) => {
                let part = &mut self.parts[part];
                if let Some(recorder) = part.recorder.as_ref().filter(|recorder| recorder.is_due(step)) {
                    recorder.record(&mut part.traces, step, arrays);
                }
            }
            Action::Fire { kernel, part } => {
                let PartState { size, fired, spikes, .. } = &mut self.parts[part];
                fired.clear();
                runner.select(kernel, arrays, Elements::Range(0..*size), step, &mut self.call_scratch, fired)?;
                spikes.push(step, fired, part)?;
            }
            Action::FireGiven(part) => self.fire_given(plan, part, step)?,
            Action::Deliver { kernel, part, side, .. } => {
                self.send(part, side, step)?;
                if let Some((_, pathway)) = &self.parts[part].pathways[side as usize] {
                    pathway.for_each(|synapses| runner.run(kernel, arrays, synapses, step, &mut self.call_scratch))?;
                }
            }
        }
        Ok(())
    }

    /// Looks up the spikes of a step: in the plan, or among those of a group that has run ahead.
    #[inline]
    pub fn fire_given(&mut self, plan: &Plan, part: PartId, step: u64) -> Result<(), Error> {
        let PartState { fired, spikes, replayed, .. } = &mut self.parts[part];
        fired.clear();
        if let Some((run, index)) = replayed {
            if let Some(&(_, count)) = spikes.runs.get(*run).filter(|next| next.0 == step) {
                fired.extend_from_slice(&spikes.indices[*index..][..count as usize]);
                (*run, *index) = (*run + 1, *index + count as usize);
            }
        } else if let PartKind::Group(Group { firing: Firing::Given(given), .. }) = &plan.parts[part].kind {
            let coming = &given[given.partition_point(|spike| spike.step < step)..];
            fired.extend(coming.iter().take_while(|spike| spike.step == step).map(|spike| spike.element));
            spikes.push(step, fired, part)?;
        }
        Ok(())
    }

    /// Hands a step's spikes to one end of a set of synapses.
    #[inline]
    pub fn send(&mut self, part: PartId, side: Side, step: u64) -> Result<(), Error> {
        // Groups come before synapses.
        let (groups, synapses) = self.parts.split_at_mut(part);
        match &mut synapses[0].pathways[side as usize] {
            Some((group, pathway)) => pathway.advance(step, &groups[*group].fired),
            None => Ok(()),
        }
    }
}

/// Sets a column, or a window of one, to zero.
pub(crate) fn clear(array: &mut Array<'_>) {
    with_cells!(&mut array.data, cells => if let Cells::Write(values) = cells {
        values.fill(Default::default());
    });
}
