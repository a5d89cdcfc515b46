//! A simulation's whole state with its model, to keep in a file.

mod format;

use std::fmt;
use std::path::Path;
use std::sync::Arc;

use saltate_diagnostics::{Diagnostic, Kind, list};
use saltate_files::{cannot_write, read_file, replace_file};
use saltate_runtime::Snapshot;
use saltate_units::{Dimension, Quantity};

pub(crate) use format::MAGIC;

use crate::{Model, Program, Result, Simulation, Target};

/// A simulation's whole state between two steps, with its model. A run that resumes from it has the bits of an unbroken
/// one, on any target and any number of threads.
///
/// ```
/// use saltate::units::ms;
/// use saltate::{Checkpoint, Group, Model, Target};
///
/// let model = Model::new().group(Group::new("walkers", 4).equations("dx/dt = xi/sqrt(ms) : 1"));
/// let program = model.compile(Target::default())?;
/// let mut unbroken = program.start()?;
/// unbroken.run(1.0 * ms)?;
/// let bytes = unbroken.checkpoint()?.to_bytes()?;
///
/// let mut resumed = program.resume(&Checkpoint::from_bytes(&bytes)?)?;
/// unbroken.run(1.0 * ms)?;
/// resumed.run(1.0 * ms)?;
/// assert_eq!(resumed.get("walkers", "x")?.si(), unbroken.get("walkers", "x")?.si());
/// # Ok::<(), saltate::Error>(())
/// ```
#[derive(Clone)]
pub struct Checkpoint {
    /// The text of a model file that needs no data file.
    model: Arc<str>,
    /// The names of the functions that the host defined, which that text lacks.
    host_functions: Vec<String>,
    /// The seed that the simulation started with.
    pub(crate) first_seed: u64,
    assignments: u64,
    state: Snapshot,
    /// The file that it came from, for messages.
    file: Option<String>,
}

impl Checkpoint {
    /// Reads a file that [`save`](Self::save) wrote, in this release or an earlier one.
    pub fn load(path: impl AsRef<Path>) -> Result<Self> {
        let name = path.as_ref().display().to_string();
        let bytes = read_file(path.as_ref(), MAGIC)?;
        let checkpoint = format::read(&bytes).map_err(|fault| fault.explain(&format!("`{name}`")).in_file(&name))?;
        Ok(Self { file: Some(name), ..checkpoint })
    }

    /// Writes a file. It replaces an earlier one atomically, so a crash leaves one of the two whole.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        let path = path.as_ref();
        Ok(replace_file(path, &self.to_bytes()?).map_err(|error| cannot_write(path, &error))?)
    }

    /// Reads what [`to_bytes`](Self::to_bytes) gave.
    pub fn from_bytes(bytes: &[u8]) -> Result<Self> {
        Ok(format::read(bytes).map_err(|fault| fault.explain("this"))?)
    }

    /// The contents of its file.
    pub fn to_bytes(&self) -> Result<Vec<u8>> {
        Ok(format::write(self)?)
    }

    /// The model that it is of, without the functions that the host defined.
    pub fn model(&self) -> Result<Model> {
        Model::from_toml("the checkpoint's model", &self.model)
    }

    /// The simulation time at which it was made.
    pub fn time(&self) -> Quantity {
        Quantity::from_si(self.state.time, Dimension::SECOND)
    }

    /// The seed that its simulation started with.
    pub fn seed(&self) -> u64 {
        self.first_seed
    }

    pub(crate) fn error(&self, predicate: &str) -> Diagnostic {
        match &self.file {
            Some(name) => Diagnostic::error(Kind::Model, format!("the checkpoint `{name}` {predicate}")).in_file(name),
            None => Diagnostic::error(Kind::Model, format!("the checkpoint {predicate}")),
        }
    }

    /// Makes sure that it is of a program's model. The duration and the seed may differ.
    fn expect_model_of(&self, program: &Program) -> Result<()> {
        if self.host_functions != host_functions(program.model()) {
            let help = match self.host_functions.as_slice() {
                [] => "its model had no function of the host's".to_owned(),
                names => {
                    format!("give the model the host's functions {}", list(names.iter().map(String::as_str), "and"))
                }
            };
            return Err(self.error("is of a model with other functions").with_help(help).into());
        }
        if self.model == *program.model_text() {
            return Ok(());
        }
        // The stored text is written again, since another release may have laid it out differently.
        let [saved, given] = [self.model()?, program.model().clone()].map(|mut model| {
            (model.spec.duration, model.spec.seed) = (None, 0);
            saltate_model::file::write(&model.spec)
        });
        if saved == given {
            return Ok(());
        }
        let help = "resume with the model and the settings that it was made with";
        Err(self.error("is of another model").with_note(first_difference(&saved, &given)).with_help(help).into())
    }
}

fn host_functions(model: &Model) -> Vec<String> {
    let mut names: Vec<String> = model.spec.globals.registered.iter().map(|function| function.name.clone()).collect();
    names.sort();
    names
}

fn first_difference(saved: &str, given: &str) -> String {
    const SHOWN_LETTERS: usize = 80;
    let show = |line: Option<&str>| match line {
        Some(line) if line.chars().count() > SHOWN_LETTERS => {
            format!("`{}...`", line.chars().take(SHOWN_LETTERS).collect::<String>())
        }
        Some(line) => format!("`{line}`"),
        None => "nothing more".to_owned(),
    };
    let (mut saved, mut given) = (saved.lines().filter(|it| !it.is_empty()), given.lines().filter(|it| !it.is_empty()));
    loop {
        let (saved, given) = (saved.next(), given.next());
        if saved != given || saved.is_none() {
            return format!("where its model has {}, this one has {}", show(saved), show(given));
        }
    }
}

impl Simulation {
    /// A copy of the whole state, with what was recorded and not yet taken.
    pub fn checkpoint(&self) -> Result<Checkpoint> {
        self.expect_between_steps("make a checkpoint")?;
        Ok(Checkpoint {
            model: self.program.model_text().clone(),
            host_functions: host_functions(self.program.model()),
            first_seed: self.program.settings.seed,
            assignments: self.assignments,
            state: self.snapshot()?,
            file: None,
        })
    }

    /// Writes a [`Checkpoint`] to a file.
    pub fn save(&self, path: impl AsRef<Path>) -> Result<()> {
        self.checkpoint()?.save(path)
    }

    /// Compiles the model in a checkpoint's file, and goes on from its state.
    ///
    /// If the model has functions that were defined in Rust, use [`Program::resume`].
    pub fn load(path: impl AsRef<Path>, target: Target) -> Result<Self> {
        let checkpoint = Checkpoint::load(path)?;
        if let Some(name) = checkpoint.host_functions.first() {
            let error = checkpoint.error(&format!("cannot hold the host's function `{}`", name.escape_debug()));
            return Err(error.with_help("compile the model with its functions, and resume from that").into());
        }
        checkpoint.model()?.compile(target)?.resume(&checkpoint)
    }
}

impl Program {
    /// Goes on from a checkpoint of this model, with the checkpoint's seed. One of another model is an error.
    pub fn resume(&self, checkpoint: &Checkpoint) -> Result<Simulation> {
        checkpoint.expect_model_of(self)?;
        crate::simulation::resume(&self.with_seed(checkpoint.first_seed), &checkpoint.state, checkpoint.assignments)
    }
}

impl fmt::Debug for Checkpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.debug_struct("Checkpoint").field("seconds", &self.state.time).finish_non_exhaustive()
    }
}
