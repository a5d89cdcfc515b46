//! A kernel as steps over rows. A row holds one value for each element of a block, and is reused once that is dead.

use std::sync::Arc;

use saltate_ir::{
    Access, ArrayId, ArrayUse, Binary, CallSite, Callee, CalleeCode, Comparison, Kernel, Math1, Math2, Op, Rare, Table,
    Type, Unary, Value,
};
use smallvec::{SmallVec, smallvec};

use crate::lanes::{TRUE, to_word};
use crate::schedule::{Schedule, Task, Update, access};

/// A scratch row that no step reads. It takes unused results, and those of the prologue until they become uniforms.
pub const SPARE_ROW: usize = 0;

/// Where a value is.
#[derive(Clone, Copy)]
pub enum Operand {
    Constant(u64),
    /// The result of this step of the prologue.
    Uniform(usize),
    Row(usize),
    /// In its array if the elements are a range, and otherwise in the row.
    Column(ArrayId, usize),
}

/// What a step does with its operands, which are in the order of the IR's.
#[repr(u8)]
pub enum Action {
    Element,
    Step,
    Seed,
    /// At the element. It is skipped for a range if its value is an [`Operand::Column`].
    Load {
        array: ArrayId,
        in_place: bool,
    },
    Gather(ArrayId),
    Lookup(Arc<Table>),
    Unary(Unary),
    Binary(Binary),
    Compare(Comparison, Type),
    Fma,
    Select,
    Math1(Math1),
    Math2(Math2),
    Rare(Rare),
    /// With its arguments, which may be more than a step has operands.
    Call(Arc<Callee>, Box<[Operand]>),
    Write(ArrayId, Write),
    SelectElements,
}

/// How a step changes an array.
#[derive(Clone, Copy)]
pub enum Write {
    /// At the element.
    Store,
    Scatter,
    /// An [`Update`] by an index, a term and a guard, with the word that the guard must be.
    Accumulate(Binary, u64),
}

pub struct Step {
    pub action: Action,
    /// Those that the action does not take are the constant true.
    pub operands: [Operand; 3],
    /// Where the result goes. It is no operand's row.
    pub row: usize,
}

/// The loads and stores of one contended array: the index of each, and whether it stores.
pub struct Contended {
    pub array: ArrayId,
    pub accesses: Vec<(Operand, bool)>,
}

pub struct Program {
    pub arrays: Vec<ArrayUse>,
    /// Run once for a call, as for one element.
    pub prologue: Vec<Step>,
    /// As [`Schedule::unordered`].
    pub unordered: Vec<Step>,
    /// As [`Schedule::ordered`].
    pub ordered: Vec<Step>,
    /// As [`Schedule::contended`].
    pub contended: Option<Vec<Contended>>,
    pub rows: usize,
    /// The most elements in a block.
    pub block: usize,
    /// Whether an element that is listed twice must see its own stores.
    pub splits_at_duplicates: bool,
}

impl Program {
    pub fn new(kernel: &Kernel) -> Self {
        let schedule = Schedule::new(kernel);
        let uniform = (0..kernel.body_start).map(|index| Task::Inst(Value::new(index)));
        let tasks: Vec<Task> = uniform.chain(schedule.unordered.iter().chain(&schedule.ordered).copied()).collect();
        let mut lowering = Lowering::new(kernel, &tasks);
        let unordered_end = kernel.body_start + schedule.unordered.len();
        let [prologue, unordered, ordered] =
            [0..kernel.body_start, kernel.body_start..unordered_end, unordered_end..tasks.len()]
                .map(|times| times.filter_map(|time| lowering.step(time, tasks[time])).collect::<Vec<_>>());

        let takes_arrays = |step: &Step| match &step.action {
            Action::Call(callee, _) => matches!(callee.code, CalleeCode::Array(_)),
            _ => false,
        };
        let is_one_block = unordered.iter().chain(&ordered).any(takes_arrays);
        Self {
            arrays: kernel.arrays.clone(),
            prologue,
            unordered,
            ordered,
            contended: schedule.contended.map(|accesses| lowering.by_array(&accesses)),
            rows: lowering.rows,
            block: if is_one_block { usize::MAX } else { block_length(lowering.rows) },
            splits_at_duplicates: kernel.arrays.iter().any(|used| used.written && used.access == Access::Element),
        }
    }
}

/// The number of elements in a block: enough to repay the dispatch of a step, but so few that a step's operands fit the
/// first-level cache, and all rows the second.
fn block_length(rows: usize) -> usize {
    const MAX_LENGTH: usize = 768;
    const SECOND_LEVEL_WORDS: usize = 32 << 10;
    // A whole number of unrolled vector loops.
    const GRAIN: usize = 64;
    (SECOND_LEVEL_WORDS / rows).clamp(GRAIN, MAX_LENGTH) / GRAIN * GRAIN
}

/// Turns tasks into steps. A task's time is its position in the order of execution.
struct Lowering<'a> {
    kernel: &'a Kernel,
    last_reads: Vec<Option<usize>>,
    /// For each value that is a load, the time of the next store to its array.
    overwrites: Vec<usize>,
    places: Vec<Operand>,
    uniforms: usize,
    rows: usize,
    /// The most recently freed row is reused first, since it is in the cache.
    free_rows: Vec<usize>,
}

impl<'a> Lowering<'a> {
    fn new(kernel: &'a Kernel, tasks: &[Task]) -> Self {
        let count = kernel.insts.len();
        let (mut last_reads, mut overwrites) = (vec![None; count], vec![usize::MAX; count]);
        let mut next_stores = vec![usize::MAX; kernel.arrays.len()];
        for (time, &task) in tasks.iter().enumerate().rev() {
            for value in reads(kernel, task) {
                last_reads[value.index()].get_or_insert(time);
            }
            let Task::Inst(value) = task else { continue };
            match access(kernel, kernel.inst(value).op) {
                Some((slot, true)) => next_stores[slot] = time,
                Some((slot, false)) => overwrites[value.index()] = next_stores[slot],
                None => {}
            }
        }
        let places = vec![Operand::Row(SPARE_ROW); count];
        Self { kernel, last_reads, overwrites, places, uniforms: 0, rows: SPARE_ROW + 1, free_rows: Vec::new() }
    }

    fn step(&mut self, time: usize, task: Task) -> Option<Step> {
        let read = reads(self.kernel, task);
        let operands = [0, 1, 2].map(|at| read.get(at).map_or(Operand::Constant(TRUE), |it| self.places[it.index()]));
        let (action, row) = match task {
            Task::Inst(value) => {
                let action = self.action(value)?;
                let row = self.place(value, &action);
                (action, row)
            }
            Task::Update(Update { array, op, guard, .. }) => {
                let wanted = guard.map_or(TRUE, |(_, wanted)| to_word(wanted.into()));
                (Action::Write(array, Write::Accumulate(op, wanted)), SPARE_ROW)
            }
            Task::SelectElements(_) => (Action::SelectElements, SPARE_ROW),
        };
        for value in read {
            if let Operand::Row(row) | Operand::Column(_, row) = self.places[value.index()]
                && self.last_reads[value.index()].take_if(|last| *last == time).is_some()
            {
                self.free_rows.push(row);
            }
        }
        Some(Step { action, operands, row })
    }

    /// `None` for an instruction that needs no step.
    fn action(&mut self, value: Value) -> Option<Action> {
        let (kernel, last_read) = (self.kernel, self.last_reads[value.index()]);
        let op = kernel.inst(value).op;
        Some(match op {
            Op::Constant(constant) => {
                self.places[value.index()] = Operand::Constant(to_word(constant));
                return None;
            }
            Op::Element => last_read.map(|_| Action::Element)?,
            Op::Step => Action::Step,
            Op::Seed => Action::Seed,
            Op::Load(array, _) => match at_element(kernel, op) {
                Some(used) => {
                    let lasts = last_read.is_some_and(|time| time < self.overwrites[value.index()]);
                    Action::Load { array, in_place: lasts && used.decl.storage.bytes() == size_of::<u64>() }
                }
                None => Action::Gather(array),
            },
            Op::Store { array, .. } => {
                Action::Write(array, if at_element(kernel, op).is_some() { Write::Store } else { Write::Scatter })
            }
            Op::Lookup(table, _) => Action::Lookup(kernel.tables[table.index()].clone()),
            Op::Unary(op, _) => Action::Unary(op),
            Op::Binary(op, ..) => Action::Binary(op),
            Op::Compare(op, a, _) => Action::Compare(op, kernel.inst(a).ty),
            Op::Fma(..) => Action::Fma,
            Op::Select(..) => Action::Select,
            Op::Math1(function, _) => Action::Math1(function),
            Op::Math2(function, ..) => Action::Math2(function),
            Op::Rare { function, .. } => Action::Rare(function),
            Op::Call(site) => {
                let CallSite { callee, arguments } = &kernel.calls[site.index()];
                Action::Call(callee.clone(), arguments.iter().map(|argument| self.places[argument.index()]).collect())
            }
        })
    }

    /// Allocates a row or a uniform for a value, and gives the row that its step writes.
    fn place(&mut self, value: Value, action: &Action) -> usize {
        if self.kernel.is_uniform(value) {
            self.places[value.index()] = Operand::Uniform(self.uniforms);
            self.uniforms += 1;
            return SPARE_ROW;
        }
        if self.last_reads[value.index()].is_none() {
            return SPARE_ROW;
        }
        let row = self.free_rows.pop().unwrap_or(self.rows);
        self.rows = self.rows.max(row + 1);
        self.places[value.index()] = match *action {
            Action::Load { array, in_place: true } => Operand::Column(array, row),
            _ => Operand::Row(row),
        };
        row
    }

    fn by_array(&self, accesses: &[Value]) -> Vec<Contended> {
        let unused = |used: &ArrayUse| Contended { array: used.decl.id, accesses: Vec::new() };
        let mut arrays: Vec<Contended> = self.kernel.arrays.iter().map(unused).collect();
        for &value in accesses {
            if let Some((slot, stores)) = access(self.kernel, self.kernel.inst(value).op) {
                arrays[slot].accesses.push((self.places[self.kernel.operands(value)[0].index()], stores));
            }
        }
        arrays.retain(|array| !array.accesses.is_empty());
        arrays
    }
}

/// The array that an operation reaches, if the kernel reaches it at the element alone.
fn at_element(kernel: &Kernel, op: Op) -> Option<&ArrayUse> {
    access(kernel, op).map(|(slot, _)| &kernel.arrays[slot]).filter(|used| used.access == Access::Element)
}

fn reads(kernel: &Kernel, task: Task) -> SmallVec<[Value; 4]> {
    match task {
        Task::Inst(value) => {
            let has_implied_index = at_element(kernel, kernel.inst(value).op).is_some();
            SmallVec::from_slice(&kernel.operands(value)[usize::from(has_implied_index)..])
        }
        Task::Update(Update { index, term, guard, .. }) => {
            [index, term].into_iter().chain(guard.map(|(guard, _)| guard)).collect()
        }
        Task::SelectElements(condition) => smallvec![condition],
    }
}
