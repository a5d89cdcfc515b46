//! Whether a system's matrix is singular whatever the values of its names: it is tried at arbitrary ones.

use std::collections::BTreeMap;

use rustc_hash::FxHashMap;
use saltate_ir::{Binary, Builder, Math1, Math2, Op, Scalar, Unary, Value};

use super::linear::Linear;

/// A difference that is this much smaller than its terms is zero but for rounding.
const CANCELLED: f64 = 1e-10;

/// Elimination gives up after this many operations, which only a huge, dense system takes. It then counts as regular.
const MAX_WORK: usize = 20_000_000;

pub(super) fn is_singular(builder: &Builder, rows: &[Linear]) -> bool {
    let entries: Vec<Value> = rows.iter().flat_map(|row| row.coefficients.values().copied()).collect();
    let numbers = arbitrary_values(builder, &entries);
    let mut pivots: FxHashMap<usize, BTreeMap<usize, f64>> = FxHashMap::default();
    let mut work = 0;
    for row in rows {
        let mut row: BTreeMap<usize, f64> =
            row.coefficients.iter().map(|(&column, entry)| (column, numbers[entry])).collect();
        row.retain(|_, entry| *entry != 0.0);
        loop {
            let Some((column, lead)) = row.pop_first() else { return true };
            let Some(pivot) = pivots.get(&column) else {
                pivots.insert(column, row.into_iter().map(|(column, entry)| (column, entry / lead)).collect());
                break;
            };
            work += 1 + pivot.len();
            if work > MAX_WORK {
                return false;
            }
            for (&column, entry) in pivot {
                let before = row.remove(&column).unwrap_or(0.0);
                let after = before - lead * entry;
                if after.abs() > CANCELLED * before.abs() {
                    row.insert(column, after);
                }
            }
        }
    }
    false
}

/// Arithmetic is followed. Anything else is a name, and gets a number of its own between 1 and 2.
fn arbitrary_values(builder: &Builder, roots: &[Value]) -> FxHashMap<Value, f64> {
    let is_arithmetic = |value: Value| {
        use Binary::*;
        matches!(
            builder.op(value),
            Op::Constant(_)
                | Op::Unary(Unary::Negate, _)
                | Op::Binary(Add | Subtract | Multiply | Divide, ..)
                | Op::Select(..)
        )
    };
    let mut numbers: FxHashMap<Value, f64> = FxHashMap::default();
    for value in builder.backward_slice(roots, is_arithmetic) {
        let computed = match builder.op(value) {
            // The condition is a weight, so that two entries with one factor `int(condition)` keep their ratio.
            Op::Select(condition, a, b) => {
                Some(numbers[&condition] * numbers[&a] + (1.0 - numbers[&condition]) * numbers[&b])
            }
            op if is_arithmetic(value) => op.evaluate(|operand| Some(numbers[&operand].into())).map(Scalar::to_f64),
            _ => None,
        };
        let arbitrary =
            || 1.0 + Math1::Uniform.evaluate(Math2::Random.evaluate(1.into(), i64::from(value.0).into())).to_f64();
        numbers.insert(value, computed.unwrap_or_else(arbitrary));
    }
    numbers
}
