//! One tile of a [tiled](super::tiling) group: a block of its elements, through a chunk of steps.

use std::ops::Range;

use saltate_ir::{Array, Elements, Steps};
use saltate_plan::{EventId, KernelId, MonitorId, Span};

use crate::Error;
use crate::kernels::{CallScratch, Runner};
use crate::memory::allocation::Allocator;
use crate::monitor::{Samples, within};
use crate::state::State;
use crate::step::serial::overlap;

/// A task of a tiled group. Events and monitors are given by their positions in the group's own lists.
#[derive(Clone, Debug)]
pub(crate) enum TileTask {
    /// A kernel on all elements. If it fires an event, `handlers` are the positions of the kernels that run on that
    /// event right after it.
    Update {
        kernel: KernelId,
        event: Option<usize>,
        handlers: Vec<usize>,
    },
    OnSpan(KernelId, Span),
    OnFired(KernelId, usize),
    OnMonitored(KernelId, MonitorId),
    Record(MonitorId, usize),
}

/// A task, and consecutive ticks at which it runs with no other task between.
#[derive(Clone, Debug)]
pub(crate) struct TaskRun {
    pub task: usize,
    pub ticks: Range<u64>,
}

/// What a tile has produced.
#[derive(Clone, Debug, Default)]
pub(crate) struct TileLog {
    /// For each event, the tick and the element of each firing.
    pub fired: Vec<Vec<(u64, u32)>>,
    /// For each monitor, its rows.
    pub samples: Vec<Samples>,
}

/// A block of elements, with all that their steps work on.
pub(crate) struct Tile<'a, 'data> {
    pub elements: Range<usize>,
    pub runner: Runner<'a>,
    pub allocator: Allocator,
    pub state: &'a State,
    pub arrays: &'a mut [Array<'data>],
    pub scratch: &'a mut CallScratch,
    /// For each event, those of the elements that fired last.
    pub fired: &'a mut Vec<Vec<u32>>,
    pub log: &'a mut TileLog,
}

impl Tile<'_, '_> {
    pub fn run(&mut self, tasks: &[TileTask], events: &[EventId], runs: &[TaskRun]) -> Result<(), Error> {
        self.fired.resize_with(self.fired.len().max(events.len()), Vec::new);
        for (fired, &event) in self.fired.iter_mut().zip(events) {
            fired.clear();
            fired.extend_from_slice(within(&self.state.fired[event], &self.elements));
        }
        for run in runs {
            match &tasks[run.task] {
                TileTask::Update { kernel, event, handlers } => {
                    self.update(*kernel, *event, handlers, run.ticks.clone())?
                }
                task => run.ticks.clone().try_for_each(|tick| self.act(task, tick))?,
            }
        }
        Ok(())
    }

    /// Runs an update and its handlers at some consecutive ticks, in one call of the target.
    #[inline]
    fn update(
        &mut self,
        kernel: KernelId,
        event: Option<usize>,
        handlers: &[usize],
        ticks: Range<u64>,
    ) -> Result<(), Error> {
        let Self { runner, arrays, scratch, .. } = self;
        let (mut selected_at, mut unselected) = (std::mem::take(&mut scratch.steps), Vec::new());
        let fired = event.map_or(&mut unselected, |event| &mut self.fired[event]);
        fired.clear();
        selected_at.clear();
        let steps = Steps { end: ticks.end as i64, handlers, selected_at: &mut selected_at };
        runner.select_in_steps(kernel, arrays, self.elements.clone(), (ticks.start, steps), scratch, fired)?;
        if let Some(event) = event.filter(|_| !fired.is_empty()) {
            let log = &mut self.log.fired[event];
            self.allocator.reserve(log, fired.len())?;
            log.extend(selected_at.iter().map(|&tick| tick as u64).zip(fired.iter().copied()));
            // Later tasks see the elements of the last tick alone.
            fired.drain(..selected_at.partition_point(|&tick| tick as u64 + 1 < ticks.end));
        }
        scratch.steps = selected_at;
        Ok(())
    }

    fn act(&mut self, task: &TileTask, tick: u64) -> Result<(), Error> {
        let window = self.elements.clone();
        let (kernel, elements) = match *task {
            TileTask::Update { kernel, event, ref handlers } => {
                return self.update(kernel, event, handlers, tick..tick + 1);
            }
            TileTask::OnSpan(kernel, span) => (kernel, Elements::Range(overlap(span.range(), &window))),
            TileTask::OnFired(kernel, event) => (kernel, Elements::List(&self.fired[event])),
            TileTask::OnMonitored(kernel, monitor) => (kernel, self.state.monitors[monitor].elements_in(window)),
            TileTask::Record(monitor, position) => {
                self.state.monitors[monitor].sample(&mut self.log.samples[position], self.arrays, window);
                return Ok(());
            }
        };
        Ok(self.runner.run(kernel, self.arrays, elements, tick, self.scratch)?)
    }
}
