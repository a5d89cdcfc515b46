//! A compiled model, and what its failures mean to the user.

use std::fmt;
use std::sync::Arc;
use std::time::Duration;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::Code;
use saltate_model::{Compiled, bad_delay};
use saltate_plan::PartId;
use saltate_runtime::{Error as Failure, Purpose, Settings};
use saltate_units::{Dimension, Quantity};

use crate::{Error, Result, Simulation};

/// A model with its code, from which any number of simulations can start. Clones share the code.
#[derive(Clone)]
#[must_use]
pub struct Program {
    pub(crate) compiled: Arc<Compiled>,
    pub(crate) code: Arc<dyn Code>,
    warnings: Vec<Diagnostic>,
    settings: Settings,
    compiling: Duration,
}

impl Program {
    pub(crate) fn new(
        compiled: Compiled,
        code: Arc<dyn Code>,
        warnings: Vec<Diagnostic>,
        seed: u64,
        compiling: Duration,
    ) -> Self {
        Self { compiled: Arc::new(compiled), code, warnings, settings: Settings { seed, threads: 0 }, compiling }
    }

    /// The same code with another seed than the model's.
    pub fn with_seed(&self, seed: u64) -> Self {
        Self { settings: Settings { seed, ..self.settings }, ..self.clone() }
    }

    /// The same code on at most so many threads; 0, the default, means one for each core.
    ///
    /// Threads are used only where they pay, and never change a result.
    pub fn with_threads(&self, threads: usize) -> Self {
        Self { settings: Settings { threads, ..self.settings }, ..self.clone() }
    }

    /// Makes the synapses and the start values.
    pub fn start(&self) -> Result<Simulation> {
        let running = saltate_runtime::Simulation::new(self.compiled.plan.clone(), self.code.clone(), self.settings);
        Ok(Simulation::new(self.compiled.clone(), running.map_err(|failure| explain(&self.compiled, failure))?))
    }

    /// What may not do what was meant.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.warnings
    }

    /// The model's `duration` as a whole number of steps, if it has one.
    pub fn duration(&self) -> Option<Quantity> {
        Some(Quantity::from_si(self.compiled.steps? as f64 * self.compiled.plan.dt, Dimension::SECOND))
    }

    /// The time from the model's text to runnable code.
    pub fn compile_time(&self) -> Duration {
        self.compiling
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Program").field("seed", &self.settings.seed).finish_non_exhaustive()
    }
}

/// A failure of the runtime, at the line of the model that caused it.
pub(crate) fn explain(compiled: &Compiled, failure: Failure) -> Error {
    let name = |part: PartId| compiled.plan.parts[part].name.escape_debug();
    let too_large =
        |part: PartId, message: String| Diagnostic::error(Kind::Limit, message).at(compiled.parts[part].size.clone());
    match failure {
        Failure::Fault(fault) => return Error::fault(&fault, &compiled.functions),
        Failure::Memory { part, what, needed, available } => {
            let shortage = match (needed, available) {
                (0, _) => "does not fit in memory".to_owned(),
                (_, 0) => format!("needs {} of memory, which cannot be had", bytes(needed)),
                _ => format!("needs {} of memory, and there is {}", bytes(needed), bytes(available)),
            };
            match what {
                Purpose::Recording => {
                    Diagnostic::error(Kind::Limit, format!("what `{}` records {shortage}", name(part)))
                        .at(compiled.parts[part].record.clone().or(compiled.parts[part].size.clone()))
                        .with_help("record less with `record_indices` or `record_every`, or take the results in pieces")
                }
                Purpose::State | Purpose::Synapses => too_large(part, format!("`{}` {shortage}", name(part))),
            }
        }
        Failure::TooManySynapses { part, estimate } => too_large(
            part,
            format!("`{}` would have about {estimate:.1e} synapses, and the most is {:.1e}", name(part), u32::MAX),
        ),
        Failure::TooManyPairs { part, pairs } => too_large(
            part,
            format!("`{}` would test about {pairs:.1e} pairs, and the most is {:e}", name(part), Failure::MOST_PAIRS),
        )
        .with_help("add a bound on `j`, such as `abs(i - j) < 1000`, or a `p` that does not depend on `j`"),
        Failure::Delay { part, seconds, .. } => bad_delay(seconds).at(compiled.parts[part].delay.clone()),
        Failure::GivenLength { column, expected } => {
            let part = &compiled.parts[compiled.plan.columns[column.index()].part];
            let variable = part.variables.iter().find(|variable| variable.column == column);
            let message =
                format!("`{}` needs {expected} values, one for each synapse", variable.map_or("", |it| &it.name));
            Diagnostic::error(Kind::Model, message).at(variable.and_then(|variable| variable.values.clone()))
        }
        Failure::RecordIndex { part, index, size } => {
            Diagnostic::error(Kind::Model, format!("`{}` has no element {index}", name(part)))
                .at(compiled.parts[part].record_indices.clone())
                .with_help(format!("it has {size}, and they are counted from 0"))
        }
    }
    .into()
}

/// A size in its best unit: `1.5 GB`.
pub(crate) fn bytes(count: u64) -> String {
    let power = (count.max(1).ilog10() / 3) as usize;
    format!("{:.1} {}", count as f64 / 1000_f64.powi(power as i32), ["B", "kB", "MB", "GB", "TB", "PB", "EB"][power])
}
