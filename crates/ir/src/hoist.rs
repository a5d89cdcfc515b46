//! Loop-invariant code motion out of the time loop: what is the same in every step moves into kernels of its own.
//!
//! In `v*exp(-dt/tau)`, where no step writes `tau`, a *filler* kernel stores `exp(-dt/tau)` in a cache array, and each
//! step only loads it. An array that no step writes is called [`steady`](ArrayDecl::steady).

use rustc_hash::FxHashMap;

use crate::{ArrayDecl, Builder, Kernel, Op, Type, Usage, Value};

/// A value that costs more than this to compute is worth loading from a cache.
const LOAD_COST: u32 = 2;

/// A kernel, with the kernels that fill its caches. Those are run first, and again when a steady array has changed.
#[derive(Clone, Debug)]
pub struct Hoisted {
    /// To be run for one element. It may be empty.
    pub shared: Kernel,
    /// To be run after `shared`, for every element or for those whose steady arrays have changed. It may be empty.
    pub each: Kernel,
    /// What is left for each step.
    pub kernel: Kernel,
}

/// Moves the costly values that depend on steady arrays alone into caches. No bit of any result changes.
///
/// `new_cache` makes a steady array of a type: with a value for each element if its flag is set, else with one.
/// Where it declines, the value stays in the kernel.
pub fn hoist(kernel: &Kernel, mut new_cache: impl FnMut(Type, bool) -> Option<ArrayDecl>) -> Hoisted {
    let (shared, kernel) = split(kernel, false, &mut new_cache);
    let (each, kernel) = split(&kernel, true, &mut new_cache);
    Hoisted { shared, each, kernel }
}

fn split(
    kernel: &Kernel,
    per_element: bool,
    new_cache: &mut impl FnMut(Type, bool) -> Option<ArrayDecl>,
) -> (Kernel, Kernel) {
    let mut filler = Builder::new();
    // For each value that the filler can compute: its copy there, and what it costs with all that it needs.
    let mut invariant: FxHashMap<Value, (Value, u32)> = FxHashMap::default();
    let mut wanted: Vec<Value> = kernel.selection.into_iter().collect();
    for (value, inst) in kernel.values() {
        let operands = kernel.operands(value);
        let changes = match inst.op {
            Op::Step | Op::Seed | Op::Store { .. } => true,
            Op::Load(array, _) => kernel.slot(array).is_none_or(|slot| !kernel.arrays[slot].decl.steady),
            Op::Call(call) => kernel.calls[call.index()].callee.stateful,
            _ => false,
        };
        if changes
            || !(per_element || kernel.is_uniform(value))
            || operands.iter().any(|it| !invariant.contains_key(it))
        {
            wanted.extend(operands);
            continue;
        }
        let own = if per_element && kernel.is_uniform(value) { 0 } else { inst.op.cost() };
        let cost = operands.iter().fold(own, |cost, operand| cost.saturating_add(invariant[operand].1));
        let copy = filler.copy(kernel, value, |operand| invariant[&operand].0);
        invariant.insert(value, (copy, cost));
    }

    let index = |builder: &mut Builder| if per_element { builder.push(Op::Element) } else { builder.constant(0) };
    let mut caches: FxHashMap<Value, ArrayDecl> = FxHashMap::default();
    for value in wanted {
        if let Some(&(copy, cost)) = invariant.get(&value)
            && cost > LOAD_COST
            && !caches.contains_key(&value)
            && let Some(cache) = new_cache(kernel.inst(value).ty, per_element)
        {
            let at = index(&mut filler);
            filler.store(&cache, at, copy);
            caches.insert(value, cache);
        }
    }
    let (suffix, most_elements) = if per_element { ("cache", kernel.usage.most_elements) } else { ("shared_cache", 1) };
    let usage = Usage { ranges: true, lists: false, repeated: false, most_elements };
    let filler = filler.finish(&format!("{}_{suffix}", kernel.name), usage);
    if caches.is_empty() {
        return (filler, kernel.clone());
    }
    let rest = Builder::rebuild(kernel, |builder, value, _| {
        let (cache, at) = (caches.get(&value)?, index(builder));
        Some(builder.load(cache, at))
    });
    (filler, rest)
}
