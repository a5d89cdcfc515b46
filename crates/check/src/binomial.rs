//! Binomial draws. An exact one takes two look-ups in Walker's alias tables, so it has no loop and vectorises.

use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Comparison, Math1, Table, Type, Unary, Value};
use saltate_units::Dimension;

use crate::builtin::{define, random};
use crate::{Function, Lowering, ResultType, ResultUnit};

/// Outcomes that are less likely than this, beside the likeliest, are never drawn.
const NEGLIGIBLE: f64 = 1e-18;

/// The largest variance of an exact draw. Its tables then have about two million entries.
const MAX_VARIANCE: f64 = 1e10;

/// `name()`, which draws from Binomial(`n`, `p`), or from a normal distribution where that is allowed and close.
pub fn binomial(name: &str, n: f64, p: f64, may_approximate: bool) -> Result<Function, Diagnostic> {
    let refuse = |kind: Kind, what: &str| Err(Diagnostic::error(kind, format!("the binomial `{name}` {what}")));
    if !(n >= 0.0 && n.fract() == 0.0 && n < 2f64.powi(53)) {
        return refuse(Kind::Model, "needs an `n` that is a whole number and not negative");
    }
    if !(0.0..=1.0).contains(&p) {
        return refuse(Kind::Model, "needs a `p` from 0 to 1");
    }
    let (mean, variance) = (n * p, n * p * (1.0 - p));
    let (unit, ty) = (ResultUnit::Fixed(Dimension::NONE), ResultType::Fixed(Type::Float));
    let function = if may_approximate && mean > 5.0 && n * (1.0 - p) > 5.0 {
        define(name, &[], unit, ty, move |lowering, _| {
            let normal = random(lowering, Math1::Normal);
            let [deviation, mean] = [variance.sqrt(), mean].map(|constant| lowering.builder.constant(constant));
            lowering.builder.fma(deviation, normal, mean)
        })
    } else if variance <= MAX_VARIANCE {
        let tables = AliasTables::new(name, n, p);
        define(name, &[], unit, ty, move |lowering, _| tables.draw(lowering))
    } else {
        return refuse(Kind::Limit, "is too wide to draw exactly: allow the approximation");
    };
    Ok(Function { stateful: true, ..function })
}

/// A draw picks one of equally likely slots. Slot `k` gives `least + k` with its share, and its alias otherwise.
struct AliasTables {
    least: f64,
    shares: Arc<Table>,
    aliases: Arc<Table>,
}

impl AliasTables {
    fn new(name: &str, n: f64, p: f64) -> Self {
        let (least, weights) = weights(n, p);
        let scale = weights.len() as f64 / weights.iter().sum::<f64>();
        let mut shares: Vec<f64> = weights.iter().map(|weight| weight * scale).collect();
        let mut aliases: Vec<f64> = (0..shares.len()).map(|slot| least + slot as f64).collect();
        let (mut poor, mut rich): (Vec<usize>, Vec<usize>) = (0..shares.len()).partition(|&slot| shares[slot] < 1.0);
        while let (Some(taker), Some(&giver)) = (poor.pop(), rich.last()) {
            aliases[taker] = least + giver as f64;
            shares[giver] -= 1.0 - shares[taker];
            if shares[giver] < 1.0 {
                poor.extend(rich.pop());
            }
        }
        let table = |suffix: &str, values| Arc::new(Table { name: format!("{name}_{suffix}"), values });
        Self { least, shares: table("shares", shares), aliases: table("aliases", aliases) }
    }

    fn draw(&self, lowering: &mut Lowering) -> Value {
        let uniform = random(lowering, Math1::Uniform);
        let builder = &mut lowering.builder;
        let [slots, least] = [self.shares.values.len() as f64, self.least].map(|constant| builder.constant(constant));
        let position = builder.multiply(uniform, slots);
        let slot = builder.unary(Unary::Floor, position);
        let (within, index) = (builder.subtract(position, slot), builder.cast(slot, Type::Integer));
        let (share, alias) = (builder.lookup(&self.shares, index), builder.lookup(&self.aliases, index));
        let (is_own, own) = (builder.compare(Comparison::Less, within, share), builder.add(slot, least));
        builder.select(is_own, own, alias)
    }
}

/// The least outcome that matters, and the weights from there on. Going out from the mode, nothing underflows.
fn weights(n: f64, p: f64) -> (f64, Vec<f64>) {
    let mode = ((n + 1.0) * p).floor().min(n);
    let side = |next: &dyn Fn(f64) -> (f64, f64)| -> Vec<f64> {
        let step =
            |&(outcome, weight): &(f64, f64)| Some(next(outcome)).map(|(outcome, ratio)| (outcome, weight * ratio));
        let outcomes = std::iter::successors(Some((mode, 1.0)), step).skip(1);
        outcomes.map(|(_, weight)| weight).take_while(|&weight| weight > NEGLIGIBLE).collect()
    };
    let below = side(&|k| (k - 1.0, k * (1.0 - p) / ((n - k + 1.0) * p)));
    let above = side(&|k| (k + 1.0, (n - k) * p / ((k + 1.0) * (1.0 - p))));
    (mode - below.len() as f64, below.into_iter().rev().chain([1.0]).chain(above).collect())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_tables_have_the_right_mean_and_variance() {
        for (n, p) in [(0.0, 0.3), (7.0, 0.0), (7.0, 1.0), (4.0, 0.5), (1000.0, 0.002), (40.0, 0.8), (1e7, 0.4)] {
            let AliasTables { least, shares, aliases } = AliasTables::new("b", n, p);
            let moment = |power: i32| {
                let deviation = |outcome: f64| (outcome - n * p).powi(power);
                let slots = shares.values.iter().zip(&aliases.values).enumerate();
                let of_slot = |(k, (share, &alias)): (usize, (&f64, &f64))| {
                    share.min(1.0) * deviation(least + k as f64) + (1.0 - share.min(1.0)) * deviation(alias)
                };
                slots.map(of_slot).sum::<f64>() / shares.values.len() as f64
            };
            let variance = n * p * (1.0 - p);
            assert!(moment(1).abs() < 1e-6 && (moment(2) - variance).abs() <= 1e-9 * variance, "{n} {p}");
        }
    }
}
