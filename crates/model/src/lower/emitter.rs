//! Collecting kernels and tasks, and putting the tasks in the order of a step.

use rustc_hash::FxHashSet;
use saltate_check::LARGEST_EXPANSION;
use saltate_diagnostics::{Diagnostic, Kind, Location};
use saltate_ir::{ArrayId, Kernel, Op, Usage};
use saltate_plan::{Action, ClockId, KernelId, MonitorId, PartId, PathwayId, PrimaryMap, Role, Task};

use crate::check::{Slot, Timing};
use crate::compiled::{MonitorInfo, PartInfo};
use crate::frame::Frame;
use crate::symbols::Context;

/// About how many operations the targets make of one mathematical function.
const FUNCTION_OPERATIONS: usize = 25;

/// The kinds of task. Tasks of one slot and one order run in the order of these, and then in that of the file.
#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stage {
    ConstantOverDt,
    EveryStep,
    RunRegularly,
    Host,
    StateMonitor,
    Sum,
    Update,
    Threshold,
    CustomEvent,
    EventMonitor,
    PrePathway,
    PoissonInput,
    PostPathway,
    Reset,
    RunOnEvent,
    RateMonitor,
}

/// What lowering gives besides the plan.
#[derive(Default)]
pub(crate) struct Lowered {
    pub parts: PrimaryMap<PartId, PartInfo>,
    pub monitors: PrimaryMap<MonitorId, MonitorInfo>,
    pub delays: PrimaryMap<PathwayId, Option<Location>>,
    /// The columns that must be kept up to date even if no task reads them, as the host or a later run may.
    pub kept: FxHashSet<ArrayId>,
}

pub(super) struct Emitter<'a> {
    pub cx: &'a mut Context,
    pub lowered: Lowered,
    /// Each with what it is sorted by.
    tasks: Vec<((Slot, i64, Stage), Task)>,
    /// The size of all the plan's kernels.
    operations: usize,
}

impl<'a> Emitter<'a> {
    pub fn new(cx: &'a mut Context) -> Self {
        Self { cx, lowered: Lowered::default(), tasks: Vec::new(), operations: 0 }
    }

    /// Gives the plan its step.
    pub fn finish(mut self) -> Lowered {
        self.tasks.sort_by_key(|&(key, _)| key);
        self.cx.plan.step = self.tasks.into_iter().map(|(_, task)| task).collect();
        self.lowered
    }

    /// The name of one of a part's own tasks.
    pub fn task_name(&self, part: PartId, task: &str) -> String {
        format!("{}.{task}", self.cx.spaces[part].name)
    }

    /// Adds some actions that run one after another, unless they are switched off.
    ///
    /// What they read is kept either way. So which variables the host can read, and a later run can rely on, follows
    /// from the model's text and not from what fusion makes of it.
    pub fn schedule(&mut self, name: String, timing: Timing, stage: Stage, actions: impl IntoIterator<Item = Action>) {
        let plan = &self.cx.plan;
        for action in actions {
            let arrays = action.kernel().into_iter().flat_map(|kernel| &plan.kernels[kernel].arrays);
            for used in arrays.filter(|used| used.read) {
                // Every threshold takes this from the update. Keeping it would cost most models a store in each step.
                let is_handed_over = timing.active && stage == Stage::Threshold && used.decl.name == "not_refractory";
                if !is_handed_over && plan.column(used.decl.id).role != Role::Cache {
                    self.lowered.kept.insert(used.decl.id);
                }
            }
            if timing.active {
                let task = Task { names: vec![name.clone()], clock: timing.clock, action };
                self.tasks.push(((timing.slot, timing.order, stage), task));
            }
        }
    }

    /// Whether the model has been refused for its size, so that no more kernels need be made.
    pub fn is_too_large(&self) -> bool {
        self.operations > LARGEST_EXPANSION
    }

    /// Adds the kernel that `build` writes, unless it does nothing or has errors.
    pub fn kernel(
        &mut self,
        part: PartId,
        clock: ClockId,
        purpose: &str,
        usage: Usage,
        build: impl FnOnce(&mut Frame<'_>),
    ) -> Option<KernelId> {
        if self.is_too_large() {
            return None;
        }
        let mut frame = Frame::on_clock(self.cx, part, clock, purpose);
        build(&mut frame);
        let finished = frame.finish(usage);
        let kernel = self.accept(finished)?;
        self.add_kernel(kernel)
    }

    /// The kernel, or `None` with its errors reported.
    pub fn accept(&mut self, finished: Result<Kernel, Vec<Diagnostic>>) -> Option<Kernel> {
        finished.map_err(|errors| self.cx.diagnostics.extend(errors)).ok()
    }

    /// Adds a kernel, unless it does nothing.
    pub fn add_kernel(&mut self, kernel: Kernel) -> Option<KernelId> {
        let is_function = |op: Op| matches!(op, Op::Math1(..) | Op::Math2(..) | Op::Rare { .. });
        let size: usize = kernel.insts.iter().map(|it| if is_function(it.op) { FUNCTION_OPERATIONS } else { 1 }).sum();
        let was_too_large = self.is_too_large();
        self.operations += size;
        if self.is_too_large() && !was_too_large {
            let name = kernel.name.escape_debug();
            let message = format!("with `{name}`, the model has more than {LARGEST_EXPANSION} operations");
            let part = kernel.arrays.first().map(|array| self.cx.plan.column(array.decl.id).part);
            let place = part.and_then(|part| self.cx.spaces[part].location.clone());
            let note = format!("a function such as `exp` counts as {FUNCTION_OPERATIONS}");
            self.cx.report(Diagnostic::error(Kind::Limit, message).at(place).with_note(note));
        }
        (!kernel.is_empty()).then(|| self.cx.plan.kernels.push(kernel))
    }

    /// How a kernel is called that covers all of a part in each step.
    pub fn dense(&self, part: PartId) -> Usage {
        Usage { lists: false, most_elements: self.cx.spaces[part].size.unwrap_or(usize::MAX), ..Usage::default() }
    }

    /// How a kernel is called that covers some elements of a part.
    pub fn sparse(&self, part: PartId) -> Usage {
        Usage { ranges: false, lists: true, ..self.dense(part) }
    }
}
