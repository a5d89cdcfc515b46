//! `sequential_draws`: random numbers that depend on their place in the steps since the last seeding, as those of a
//! generator do, and not on any name or on the time.

use rustc_hash::FxHashMap;
use saltate_ir::{ArrayDecl, ArrayId, Binary, Builder, Kernel, Math2, Op, Scalar, Storage};
use saltate_plan::{ClockId, Column, EntityRef, Extent, Plan, Role, Start};

/// Numbers the call sites of the step in their order, and makes each subtract an origin from its tick.
///
/// Gives the columns of the origins, which start at 0, with their clocks.
pub(crate) fn make_draws_sequential(plan: &mut Plan) -> Vec<(ArrayId, ClockId)> {
    let (mut origins, mut known, mut sites) = (Vec::new(), FxHashMap::default(), FxHashMap::default());
    for position in 0..plan.step.len() {
        let (action, clock) = (plan.step[position].action, plan.step[position].clock);
        let (Some(kernel), Some(part)) = (action.kernel(), plan.subject(action)) else { continue };
        if !draws(&plan.kernels[kernel]) {
            continue;
        }
        let origin: &ArrayDecl = known.entry((part, clock)).or_insert_with(|| {
            let (id, name) = (ArrayId::new(plan.columns.len()), format!("draw origin {}", clock.index()));
            plan.columns.push(Column {
                name: name.clone(),
                part,
                storage: Storage::I64,
                extent: Extent::Shared,
                start: Start::Fill(Scalar::Integer(0)),
                role: Role::Internal,
                unit: "1".to_owned(),
                bound: None,
            });
            origins.push((id, clock));
            ArrayDecl { id, name, storage: Storage::I64, steady: true }
        });
        plan.kernels[kernel] = Builder::rebuild(&plan.kernels[kernel], |builder, _, op| {
            let Op::Math2(Math2::Random, key, position) = op else { return None };
            let position = match (builder.op(key), builder.op(position)) {
                (Op::Seed, Op::Constant(site)) => {
                    let next = sites.len() as i64 + 1;
                    builder.constant(*sites.entry(site.to_i64()).or_insert(next))
                }
                (_, Op::Step) => {
                    let zero = builder.constant(0);
                    let origin = builder.load(origin, zero);
                    builder.binary(Binary::WrappingSubtract, position, origin)
                }
                _ => return None,
            };
            Some(builder.math2(Math2::Random, key, position))
        });
    }
    origins
}

fn draws(kernel: &Kernel) -> bool {
    kernel.insts.iter().any(|inst| inst.op == Op::Seed)
}
