//! Models: read from a file or built in Rust, then checked and compiled.

mod emit;
mod keys;
mod load;
mod parts;
mod tasks;

use std::time::Duration;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_model::{Compiled, spec};
use saltate_syntax::Text;

pub use emit::Listing;
pub(crate) use keys::define;
pub(crate) use load::Origin;
pub use parts::{Connection, Group, Link, Pathway, Synapses};
pub use tasks::{HostTask, Monitor, PoissonInput, RunRegularly, Timing};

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

    /// Makes the random numbers of the steps depend on their order since the last
    /// [`set_seed`](crate::Simulation::set_seed), as those of a generator do. Otherwise they depend on the names of the
    /// parts and on the time, so that adding a part changes no other's.
    pub fn sequential_draws(self, are_sequential: bool) -> Self {
        self.edit(|spec| spec.sequential_draws = are_sequential)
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

    /// Adds a monitor.
    pub fn monitor(self, monitor: Monitor) -> Self {
        self.edit(|spec| spec.monitors.push(monitor.0))
    }

    /// Adds statements that run regularly.
    pub fn run_regularly(self, block: RunRegularly) -> Self {
        self.edit(|spec| spec.run_regularly.push(block.0))
    }

    /// Adds Poisson input.
    pub fn poisson_input(self, input: PoissonInput) -> Self {
        self.edit(|spec| spec.poisson_inputs.push(input.0))
    }

    /// Adds a task of the host's.
    pub fn host_task(self, task: HostTask) -> Self {
        self.edit(|spec| spec.host_tasks.push(task.0))
    }

    /// Switches a part, a monitor, a block of statements, an input or a host task off, or on again.
    ///
    /// [`Simulation::reconfigure`](crate::Simulation::reconfigure) applies that between runs.
    pub fn set_active(&mut self, name: &str, active: bool) -> Result<()> {
        let spec = &mut self.spec;
        let mut switches: Vec<(&Text, &mut Option<bool>)> = Vec::new();
        switches.extend(spec.groups.iter_mut().map(|it| (&it.part.name, &mut it.part.active)));
        switches.extend(spec.synapses.iter_mut().map(|it| (&it.part.name, &mut it.part.active)));
        switches.extend(spec.monitors.iter_mut().map(|it| (&it.name, &mut it.timing.active)));
        switches.extend(spec.run_regularly.iter_mut().map(|it| (&it.name, &mut it.timing.active)));
        switches.extend(spec.poisson_inputs.iter_mut().map(|it| (&it.name, &mut it.timing.active)));
        switches.extend(spec.host_tasks.iter_mut().map(|it| (&it.name, &mut it.timing.active)));
        let Some((_, switch)) = switches.iter_mut().find(|(known, _)| known.as_str() == name) else {
            return Err(Error::unknown("the model has nothing called", name, switches.iter().map(|it| it.0.as_str())));
        };
        **switch = Some(active);
        self.origin = None;
        Ok(())
    }

    /// Adds a rule to a set of synapses, after those that it has.
    ///
    /// [`Simulation::reconfigure`](crate::Simulation::reconfigure) makes its synapses between runs.
    pub fn add_connection(&mut self, synapses: &str, rule: Connection) -> Result<()> {
        let sets = &mut self.spec.synapses;
        let Some(set) = sets.iter_mut().find(|set| set.part.name.as_str() == synapses) else {
            let known = sets.iter().map(|set| set.part.name.as_str());
            return Err(Error::unknown("the model has no synapses", synapses, known));
        };
        set.connections.get_or_insert_with(|| vec![std::mem::take(&mut set.rule)]).push(rule.0);
        self.origin = None;
        Ok(())
    }

    /// Stores a value of a built-in variable for each element of a part.
    pub(crate) fn keep(&mut self, part: &str, variable: &str) {
        if let Some(part) = self.part_mut(part) {
            part.keep.push(Text::new("keep", variable));
        }
    }

    /// Makes a statement all that sets a part up.
    pub(crate) fn replace_setup(&mut self, part: &str, statement: Text) {
        for synapses in self.spec.synapses.iter_mut().filter(|synapses| synapses.part.name.as_str() == part) {
            synapses.delay = None;
            synapses.pathways.iter_mut().for_each(|pathway| pathway.delay = None);
        }
        if let Some(part) = self.part_mut(part) {
            part.init = Some(statement);
        }
    }

    fn part_mut(&mut self, name: &str) -> Option<&mut spec::Part> {
        let groups = self.spec.groups.iter_mut().map(|group| &mut group.part);
        let synapses = self.spec.synapses.iter_mut().map(|synapses| &mut synapses.part);
        groups.chain(synapses).find(|part| part.name.as_str() == name)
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
        Program::compile(self, &self.spec, target)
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
