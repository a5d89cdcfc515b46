//! A compiled model.

use std::collections::HashMap;
use std::fmt;
use std::sync::{Arc, OnceLock};
use std::time::{Duration, Instant};

use saltate_diagnostics::Diagnostic;
use saltate_ir::Code;
use saltate_model::{Compiled, spec};
use saltate_plan::{MonitorId, PartId};
use saltate_runtime::Settings;
use saltate_units::{Dimension, Quantity};

use crate::failure::explain;
use crate::{Error, Model, MonitorKind, Result, Simulation, Target};

/// A model with its code, from which any number of simulations can start. Clones share the code.
#[derive(Clone)]
#[must_use]
pub struct Program {
    pub(crate) compiled: Arc<Compiled>,
    pub(crate) code: Arc<dyn Code>,
    pub(crate) target: Target,
    pub(crate) settings: Settings,
    details: Arc<Details>,
}

/// What the steps do not need.
struct Details {
    model: Model,
    /// The model as a file, once a checkpoint has asked for it.
    text: OnceLock<Arc<str>>,
    warnings: Vec<Diagnostic>,
    compiling: Duration,
    parts: HashMap<String, PartId>,
    monitors: HashMap<(String, MonitorKind), MonitorId>,
}

impl Program {
    /// Compiles `spec`, which is that of `model` or a variant of it that computes the same.
    pub(crate) fn compile(model: &Model, spec: &spec::Model, target: Target) -> Result<Self> {
        let started = Instant::now();
        let (compiled, warnings) = Error::check(saltate_model::compile(spec, &target.audiences()))?;
        let code = target.compiler()?.compile(&saltate_runtime::kernels(&compiled.plan));
        let code = code.map_err(|fault| Error::fault(&fault, &compiled.functions))?;
        let plan = &compiled.plan;
        let details = Details {
            model: model.clone(),
            text: OnceLock::new(),
            warnings,
            compiling: model.reading + started.elapsed(),
            parts: plan.parts.iter().map(|(id, part)| (part.name.clone(), id)).collect(),
            monitors: plan.monitors.iter().map(|(id, it)| ((it.name.clone(), MonitorKind::of(it)), id)).collect(),
        };
        let settings = Settings { seed: spec.seed, threads: 0 };
        Ok(Self { compiled: Arc::new(compiled), code: code.into(), target, settings, details: Arc::new(details) })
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
        Ok(Simulation::started(self.clone(), running.map_err(|failure| explain(&self.compiled, failure))?))
    }

    /// The model that it was compiled from.
    pub fn model(&self) -> &Model {
        &self.details.model
    }

    /// The target that it was compiled for.
    pub fn target(&self) -> Target {
        self.target
    }

    /// What may not do what was meant.
    pub fn warnings(&self) -> &[Diagnostic] {
        &self.details.warnings
    }

    /// The model's `duration` as a whole number of steps, if it has one.
    pub fn duration(&self) -> Option<Quantity> {
        Some(Quantity::from_si(self.compiled.steps? as f64 * self.compiled.plan.dt(), Dimension::SECOND))
    }

    /// The time from the model's text to runnable code.
    pub fn compile_time(&self) -> Duration {
        self.details.compiling
    }

    pub(crate) fn model_text(&self) -> &Arc<str> {
        self.details.text.get_or_init(|| saltate_model::file::write(&self.model().spec).into())
    }

    pub(crate) fn part(&self, name: &str) -> Option<PartId> {
        self.details.parts.get(name).copied()
    }

    pub(crate) fn monitor(&self, name: &str, kind: MonitorKind) -> Option<MonitorId> {
        self.details.monitors.get(&(name.to_owned(), kind)).copied()
    }
}

impl fmt::Debug for Program {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Program").field("seed", &self.settings.seed).finish_non_exhaustive()
    }
}
