//! The kernels that a target compiles for a simulation, and how they are called.

use std::ops::Range;

use saltate_ir::{Array, ArrayId, Call, Code, Elements, Fault, Kernel, Op, Scratch, Steps};
use saltate_plan::{Action, Connect, EntityRef, KernelId, PathwayId, Plan, Rule, SecondaryMap};

use crate::analysis::Analysis;
use crate::synapses::declare_usage;
use crate::synapses::gather::{self, GatherKernel};
use crate::synapses::sum::{self, Sum};

/// What a target must compile for a [`Simulation`](crate::Simulation): the kernels of a plan, and then some that are
/// made from them.
pub fn kernels(plan: &Plan) -> Vec<Kernel> {
    let analysis = Analysis::new(plan);
    let mut kernels: Vec<Kernel> = plan.kernels.values().cloned().collect();
    let numbering = SetupNumbering::new(plan);
    for &action in &plan.setup {
        if let Some(kernel) = action.kernel() {
            renumber(&mut kernels[kernel.index()], &numbering.of_kernel(plan, kernel));
        }
    }
    for rule in rules(plan) {
        let columns = numbering.of_rule(plan, rule);
        rule.kernels().for_each(|kernel| renumber(&mut kernels[kernel.index()], &columns));
    }
    declare_usage(plan, &analysis, &mut kernels);
    kernels.extend(Variants::new(plan, &analysis).kernels);
    kernels
}

/// The runtime's own versions of some of a plan's kernels.
pub(crate) struct Variants {
    pub sums: Vec<Sum>,
    pub gathers: SecondaryMap<PathwayId, Option<GatherKernel>>,
    /// Their kernels, whose ids follow those of the plan.
    kernels: Vec<Kernel>,
}

impl Variants {
    pub fn new(plan: &Plan, analysis: &Analysis) -> Self {
        let mut kernels = Vec::new();
        Self {
            sums: sum::find(plan, analysis, &mut kernels),
            gathers: gather::find(plan, analysis, &mut kernels),
            kernels,
        }
    }
}

fn rules(plan: &Plan) -> impl Iterator<Item = &Rule> {
    let connects = plan.parts.keys().filter_map(|part| plan.synapses(part)).flat_map(|synapses| &synapses.rules);
    connects.filter_map(|connect| match connect {
        Connect::Rule(rule) => Some(rule),
        Connect::Pairs(_) => None,
    })
}

/// The arrays that each kernel of the set-up is called with.
///
/// Columns are allocated between those calls, so each call needs a new table of arrays. A table of all columns would
/// make the set-up quadratic in the number of parts. So a kernel that only runs there numbers its own arrays from 0.
pub(crate) struct SetupNumbering {
    /// How many actions and rules name each kernel.
    uses: SecondaryMap<KernelId, usize>,
}

impl SetupNumbering {
    pub fn new(plan: &Plan) -> Self {
        let actions = plan.setup.iter().chain(&plan.refresh).chain(plan.step.iter().map(|task| &task.action));
        let mut uses = SecondaryMap::new();
        for kernel in actions.copied().filter_map(Action::kernel).chain(rules(plan).flat_map(Rule::kernels)) {
            uses[kernel] += 1;
        }
        Self { uses }
    }

    /// The table of an action's kernel, in ascending order.
    pub fn of_kernel(&self, plan: &Plan, kernel: KernelId) -> Vec<ArrayId> {
        self.table(plan, &[kernel], Vec::new())
    }

    /// The one table of all the kernels of a rule, in ascending order.
    pub fn of_rule(&self, plan: &Plan, rule: &Rule) -> Vec<ArrayId> {
        self.table(plan, &Vec::from_iter(rule.kernels()), rule.columns().collect())
    }

    fn table(&self, plan: &Plan, kernels: &[KernelId], mut columns: Vec<ArrayId>) -> Vec<ArrayId> {
        if kernels.iter().any(|&kernel| self.uses[kernel] > 1 && !plan.kernels[kernel].arrays.is_empty()) {
            return plan.columns().map(|(id, _)| id).collect();
        }
        columns.extend(kernels.iter().flat_map(|&kernel| &plan.kernels[kernel].arrays).map(|used| used.decl.id));
        columns.sort_unstable();
        columns.dedup();
        columns
    }
}

/// The id of a column in a table that has only some, which ascend.
pub(crate) fn local_id(table: &[ArrayId], column: ArrayId) -> ArrayId {
    ArrayId::new(table.partition_point(|&other| other < column))
}

/// Makes a kernel find its arrays in a table that has only some columns.
pub(crate) fn renumber(kernel: &mut Kernel, table: &[ArrayId]) {
    for inst in &mut kernel.insts {
        if let Op::Load(array, _) | Op::Store { array, .. } = &mut inst.op {
            *array = local_id(table, *array);
        }
    }
    for used in &mut kernel.arrays {
        used.decl.id = local_id(table, used.decl.id);
    }
}

/// About how many additions a kernel is worth for each element.
pub(crate) fn cost(kernel: &Kernel) -> usize {
    kernel.insts[kernel.body_start..].iter().map(|inst| inst.op.cost().max(1) as usize).sum()
}

/// What all the calls of a run have in common.
#[derive(Clone, Copy)]
pub(crate) struct Runner<'a> {
    pub code: &'a dyn Code,
    pub seed: u64,
}

/// The memory that one thread's calls work in.
#[derive(Debug, Default)]
pub(crate) struct CallScratch {
    /// Room for the arrays of a kernel that numbers them in its own way.
    pub table: Vec<Array<'static>>,
    /// Room for the values that a sum gathers.
    pub floats: Vec<f64>,
    /// Room for the steps in which a tile's elements fire.
    pub steps: Vec<i64>,
    scratch: Scratch,
    /// Stays empty: it is lent to the kernels that select nothing.
    unselected: Vec<u32>,
}

impl Clone for CallScratch {
    /// Nothing in it outlives a step, so a clone starts empty.
    fn clone(&self) -> Self {
        Self::default()
    }
}

impl Runner<'_> {
    /// Runs a kernel that selects nothing.
    #[inline]
    pub fn run(
        self,
        kernel: KernelId,
        arrays: &mut [Array<'_>],
        elements: Elements<'_>,
        step: u64,
        scratch: &mut CallScratch,
    ) -> Result<(), Fault> {
        if elements.is_empty() {
            return Ok(());
        }
        let CallScratch { unselected: selected, scratch, .. } = scratch;
        self.code.run(kernel.index(), Call { arrays, elements, step: step as i64, seed: self.seed, selected, scratch })
    }

    /// Runs a kernel, and appends the elements that it selects to `selected`.
    #[inline]
    pub fn select(
        self,
        kernel: KernelId,
        arrays: &mut [Array<'_>],
        elements: Elements<'_>,
        step: u64,
        scratch: &mut CallScratch,
        selected: &mut Vec<u32>,
    ) -> Result<(), Fault> {
        let scratch = &mut scratch.scratch;
        self.code.run(kernel.index(), Call { arrays, elements, step: step as i64, seed: self.seed, selected, scratch })
    }

    /// The same in each step from `first` on, with handlers for what it selects.
    #[inline]
    pub fn select_in_steps(
        self,
        kernel: KernelId,
        arrays: &mut [Array<'_>],
        elements: Range<usize>,
        (first, steps): (u64, Steps<'_>),
        scratch: &mut CallScratch,
        selected: &mut Vec<u32>,
    ) -> Result<(), Fault> {
        let (elements, scratch) = (Elements::Range(elements), &mut scratch.scratch);
        let call = Call { arrays, elements, step: first as i64, seed: self.seed, selected, scratch };
        self.code.run_steps(kernel.index(), call, steps)
    }
}
