//! Pathways that only add to their targets, such as `ge += w*nS`, as a scatter-add.
//!
//! Such a pathway needs nothing of a synapse but its target and its weight. So those can be narrow, and can be copied
//! to the queue in the order in which they lie in memory. This file recognises such a kernel, [`adder`] has the
//! loops, which round exactly as the kernel would, and [`runs`] and [`ring`] feed them.

pub(crate) mod adder;
pub(crate) mod ring;
pub(crate) mod runs;

use saltate_ir::{ArrayId, Binary, Kernel, Op, Storage, Value};
use saltate_plan::{Effects, Extent, Plan, Reach, Resource};

use self::ring::{TargetRing, TargetRings};

/// The integer type of stored targets.
pub(crate) trait TargetIndex: Copy + Default + Into<u32> {
    /// The ring for targets of this type.
    fn ring(rings: &mut TargetRings) -> &mut TargetRing<Self>;

    /// The buffer for targets of this type.
    fn buffer(buffers: &mut TargetBuffers) -> &mut Vec<Self>;
}

impl TargetIndex for u16 {
    fn ring(rings: &mut TargetRings) -> &mut TargetRing<Self> {
        &mut rings.narrow
    }

    fn buffer(buffers: &mut TargetBuffers) -> &mut Vec<Self> {
        &mut buffers.narrow
    }
}

impl TargetIndex for u32 {
    fn ring(rings: &mut TargetRings) -> &mut TargetRing<Self> {
        &mut rings.wide
    }

    fn buffer(buffers: &mut TargetBuffers) -> &mut Vec<Self> {
        &mut buffers.wide
    }
}

#[derive(Clone, Debug, Default)]
pub(crate) struct TargetBuffers {
    narrow: Vec<u16>,
    wide: Vec<u32>,
}

/// The working memory of one thread's scatter-adds.
#[derive(Clone, Debug, Default)]
pub(crate) struct ScatterScratch {
    pub protected: adder::Protected,
    /// Short runs of synapses, joined.
    targets: TargetBuffers,
    weights: Vec<f64>,
}

/// A number that is the same for all synapses.
#[derive(Clone, Copy, Debug)]
enum Factor {
    Constant(f64),
    Shared(ArrayId),
}

/// `total[target] += sign * factor * weight`, where `guard[target]` holds.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Addition {
    total: ArrayId,
    /// Usually `not_refractory`.
    guard: Option<ArrayId>,
    sign: f64,
    factor: Factor,
    weight: Option<ArrayId>,
}

/// A kernel that is nothing but additions to distinct columns of the targets.
#[derive(Clone, Debug)]
pub(crate) struct ScatterAdd {
    pub additions: Vec<Addition>,
    /// The one column of the synapses that they read, if any.
    pub weight: Option<ArrayId>,
}

impl ScatterAdd {
    pub fn recognise(plan: &Plan, kernel: &Kernel, effects: &Effects) -> Option<Self> {
        if !kernel.calls.is_empty() {
            return None;
        }
        let matcher = Matcher { plan, kernel, effects };
        let mut scatter = Self { additions: Vec::new(), weight: None };
        for inst in &kernel.insts {
            let Op::Store { array, value, .. } = inst.op else { continue };
            let addition = matcher.addition(array, value)?;
            let is_new_total = scatter.additions.iter().all(|other| other.total != array);
            let is_same_weight = scatter.weight.zip(addition.weight).is_none_or(|(a, b)| a == b);
            if !is_new_total || !is_same_weight {
                return None;
            }
            scatter.weight = scatter.weight.or(addition.weight);
            scatter.additions.push(addition);
        }
        Some(scatter)
    }
}

struct Matcher<'a> {
    plan: &'a Plan,
    kernel: &'a Kernel,
    effects: &'a Effects,
}

impl Matcher<'_> {
    fn op(&self, value: Value) -> Op {
        self.kernel.inst(value).op
    }

    /// The column that a value is loaded from, if it has a storage and the kernel reaches it in one way alone.
    fn load(&self, value: Value, storage: Storage, reach: Reach, is_written: bool) -> Option<ArrayId> {
        let Op::Load(column, _) = self.op(value) else { return None };
        let effect = self.effects.get(Resource::Column(column))?;
        let fits = self.plan.column(column).storage == storage && effect.reach == reach && effect.written == is_written;
        fits.then_some(column)
    }

    /// Matches `total = total + term`, or `total = if guard { total + term } else { total }`.
    fn addition(&self, total: ArrayId, value: Value) -> Option<Addition> {
        let is_total = |value| self.load(value, Storage::F64, Reach::Target, true) == Some(total);
        let (guard, sum) = match self.op(value) {
            Op::Select(guard, sum, old) if is_total(old) => {
                (Some(self.load(guard, Storage::Bool, Reach::Target, false)?), sum)
            }
            _ => (None, value),
        };
        let (sign, term) = match self.op(sum) {
            Op::Binary(Binary::Add, a, b) if is_total(a) => (1.0, b),
            Op::Binary(Binary::Add, a, b) if is_total(b) => (1.0, a),
            Op::Binary(Binary::Subtract, a, b) if is_total(a) => (-1.0, b),
            _ => return None,
        };
        let weight = |value| self.load(value, Storage::F64, Reach::Own, false);
        let (factor, weight) = match self.op(term) {
            Op::Binary(Binary::Multiply, a, b) if weight(a).is_some() => (self.factor(b)?, weight(a)),
            Op::Binary(Binary::Multiply, a, b) if weight(b).is_some() => (self.factor(a)?, weight(b)),
            _ if weight(term).is_some() => (Factor::Constant(1.0), weight(term)),
            _ => (self.factor(term)?, None),
        };
        Some(Addition { total, guard, sign, factor, weight })
    }

    fn factor(&self, value: Value) -> Option<Factor> {
        if let Op::Constant(constant) = self.op(value) {
            return Some(Factor::Constant(constant.to_f64()));
        }
        let id = self.load(value, Storage::F64, Reach::Anywhere, false)?;
        (self.plan.column(id).extent == Extent::Shared).then_some(Factor::Shared(id))
    }
}
