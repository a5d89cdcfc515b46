//! Models: read from a file or built in Rust, then checked and compiled.

mod emit;
mod load;
mod parts;

use std::time::{Duration, Instant};

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_model::{Compiled, spec};
use saltate_syntax::Text;

pub use emit::Listing;
pub(crate) use load::Origin;
pub use parts::{Group, Synapses};

use crate::{Error, Expr, Function, Program, Result, Target};

/// Groups of neurons and their synapses, as the user wrote them. The methods mirror the keys of the model file.
///
/// Nothing is checked until [`check`](Self::check), [`compile`](Self::compile) or [`run`](Self::run), and then every
/// mistake is reported at once.
///
/// ```
/// use saltate::units::ms;
/// use saltate::{Group, Model, Synapses, Target};
///
/// let model = Model::new()
///     .constant("tau", 10.0 * ms)
///     .group(Group::new("inputs", 100).threshold("rand() < 20*Hz*dt"))
///     .group(Group::new("cell", 1).equations("dv/dt = -v/tau : volt").record(["v"]))
///     .synapses(Synapses::new("drive", "inputs", "cell").on_pre("v += 0.5*mV"));
/// let mut simulation = model.compile(Target::default())?.start()?;
/// simulation.run(50.0 * ms)?;
/// assert_eq!(simulation.take_traces("cell")?.get("v")?.shape(), [500, 1]);
/// # Ok::<(), saltate::Error>(())
/// ```
#[derive(Clone, Debug, Default)]
#[must_use]
pub struct Model {
    pub(crate) spec: spec::Model,
    /// The file that it came from, as long as that and some settings say all of it.
    pub(crate) origin: Option<Origin>,
    /// The time that reading it took.
    pub(crate) reading: Duration,
}

impl Model {
    /// A model with nothing in it.
    pub fn new() -> Self {
        Self::default()
    }

    fn edit(mut self, change: impl FnOnce(&mut spec::Model)) -> Self {
        change(&mut self.spec);
        Self { origin: None, ..self }
    }

    /// Sets the time step, which is 0.1 ms otherwise.
    pub fn dt(self, dt: impl Into<Expr>) -> Self {
        self.edit(|spec| spec.globals.dt = Some(dt.into().named("dt")))
    }

    /// Sets how long [`run`](Self::run) and the emitted C++ run.
    pub fn duration(mut self, duration: impl Into<Expr>) -> Self {
        self.spec.duration = Some(duration.into().named("duration"));
        self
    }

    /// Sets the seed of the random numbers, which is 0 otherwise.
    pub fn seed(mut self, seed: u64) -> Self {
        self.spec.seed = seed;
        self
    }

    /// Defines a constant, or gives one another value.
    pub fn constant(self, name: &str, value: impl Into<Expr>) -> Self {
        self.edit(|spec| define(&mut spec.globals.constants, name, &value.into()))
    }

    /// Makes a function known under its name. It takes the place of one of that name that the model has.
    pub fn function(self, function: Function) -> Self {
        self.edit(|spec| function.register(&mut spec.globals))
    }

    /// Adds a group.
    pub fn group(self, group: Group) -> Self {
        self.edit(|spec| spec.groups.push(group.0))
    }

    /// Adds a set of synapses.
    pub fn synapses(self, synapses: Synapses) -> Self {
        self.edit(|spec| spec.synapses.push(synapses.0))
    }

    /// Gives another value to what the model has already, as `--set` does.
    ///
    /// The name is that of a constant, `dt`, `PART.CONSTANT` or `GROUP.size`.
    pub fn set(&mut self, name: &str, value: impl Into<Expr>) -> Result<()> {
        let (value, spec) = (value.into(), &mut self.spec);
        let mut places: Vec<(String, &mut Text)> = Vec::new();
        places.extend(spec.globals.constants.iter_mut().map(|(name, value)| (name.as_str().to_owned(), value)));
        let groups = spec.groups.iter_mut().map(|group| (&mut group.part, Some(&mut group.size)));
        for (part, size) in groups.chain(spec.synapses.iter_mut().map(|synapses| (&mut synapses.part, None))) {
            let keys = size.map(|size| ("size", size)).into_iter();
            let keys = keys.chain(part.constants.iter_mut().map(|(name, value)| (name.as_str(), value)));
            places.extend(keys.map(|(key, value)| (format!("{}.{key}", part.name.as_str()), value)));
        }
        match places.iter_mut().find(|(known, _)| known == name) {
            Some((_, place)) => **place = value.named(name),
            None if name == "dt" => spec.globals.dt = Some(value.named(name)),
            None => {
                return Err(Error::unknown(
                    "the model has no constant",
                    name,
                    places.iter().map(|(name, _)| name.as_str()),
                ));
            }
        }
        if let Some(origin) = &mut self.origin {
            origin.settings.push((name.to_owned(), value.as_str().to_owned()));
        }
        Ok(())
    }

    /// Every error and warning, found without running anything. A function passes if any target can call it.
    #[must_use]
    pub fn check(&self) -> Vec<Diagnostic> {
        saltate_model::compile(&self.spec, &Target::any_audiences()).1
    }

    /// Checks the model and makes its code.
    pub fn compile(&self, target: Target) -> Result<Program> {
        let started = Instant::now();
        let (compiled, warnings) = self.lower(target)?;
        let code = target
            .compiler()?
            .compile(&saltate_runtime::kernels(&compiled.plan))
            .map_err(|fault| Error::fault(&fault, &compiled.functions))?;
        Ok(Program::new(compiled, code.into(), warnings, self.spec.seed, self.reading + started.elapsed()))
    }

    pub(crate) fn lower(&self, target: Target) -> Result<(Compiled, Vec<Diagnostic>)> {
        Error::check(saltate_model::compile(&self.spec, &target.audiences()))
    }

    /// The text of a model file that says all of this model, and needs no data file.
    ///
    /// It is an error if the model has a function that was defined in Rust.
    pub fn to_toml(&self) -> Result<String> {
        match self.spec.globals.registered.first() {
            None => Ok(saltate_model::file::write(&self.spec)),
            Some(function) => Err(Error::new(
                Kind::Model,
                format!("`{}` is a host's function, which no file can hold", function.name),
            )),
        }
    }
}

pub(crate) fn define(constants: &mut Vec<(Text, Text)>, name: &str, value: &Expr) {
    constants.retain(|(known, _)| known.as_str() != name);
    constants.push((Text::new("constant", name), value.named(name)));
}
