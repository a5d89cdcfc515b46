//! The commands and their flags.

use std::ffi::OsString;
use std::num::NonZero;
use std::path::PathBuf;
use std::time::Duration;

use clap::builder::{PossibleValuesParser, TypedValueParser};
use clap::error::ErrorKind;
use clap::{Args, Parser, Subcommand, ValueEnum, ValueHint};
use saltate::Target;

/// Compile and run neuron models that are written in Brian 2's language
#[derive(Parser)]
#[command(
    name = "saltate",
    version,
    after_help = "Examples:
  saltate new cells.toml
  saltate run cells.toml --plot cells.png
  saltate check mechanisms/"
)]
pub struct Arguments {
    #[command(subcommand)]
    pub command: Command,
}

impl Arguments {
    /// Parses the words, and applies the rules that clap's attributes cannot state.
    pub fn read(words: impl Iterator<Item = OsString>) -> Result<Self, clap::Error> {
        let arguments = Self::try_parse_from(words)?;
        match arguments.command {
            Command::Emit(Emit { target, out: Some(_), .. }) if !matches!(target, Emitted::Cpp) => {
                let message = "`--out` is for `--target cpp`: the others print their text\n";
                Err(clap::Error::raw(ErrorKind::ArgumentConflict, message))
            }
            Command::Run(
                Run { target: Target::Cpp, checkpoint: Some(_), .. } | Run { target: Target::Cpp, resume: Some(_), .. },
            ) => {
                let message = "`--target cpp` has no checkpoints: use `jit`, which gives the same results\n";
                Err(clap::Error::raw(ErrorKind::ArgumentConflict, message))
            }
            _ => Ok(arguments),
        }
    }
}

#[derive(Subcommand)]
pub enum Command {
    /// Run a model
    #[command(after_help = "Examples:
  saltate run cells.toml
  saltate run cells.toml --out results --plot cells.png
  saltate run cells.toml --set 'tau=5*ms' --set cells.size=4000 --duration '2*second'")]
    Run(Run),
    /// Check models and NMODL files, running nothing
    #[command(after_help = "Examples:
  saltate check cells.toml
  saltate check mechanisms/ --format json
  saltate check hh.mod --fix=factors --diff")]
    Check(Check),
    /// Print the value of an expression with its unit
    #[command(after_help = "Example:\n  saltate eval '20*pF / (10*nS)'")]
    Eval {
        /// An expression in numbers, units and built-in functions
        #[arg(allow_hyphen_values = true)]
        expression: String,
        /// How to print it
        #[arg(long, value_enum, default_value_t)]
        format: Format,
    },
    /// Write a model as a C++ project, or print its kernels
    #[command(after_help = "Examples:
  saltate emit cells.toml --target cpp --out cells
  saltate emit cells.toml --target asm")]
    Emit(Emit),
    /// Write a commented model file to start from
    #[command(after_help = "Example:\n  saltate new network.toml --example cuba")]
    New {
        /// The file to write; `.toml` is added if it has no ending
        name: PathBuf,
        /// What to start from
        #[arg(long, default_value = "leaky", value_parser = super::new::names())]
        example: String,
    },
    /// Time the built-in benchmark models on each target
    #[command(after_help = "Example:\n  saltate bench --target jit lif hh")]
    Bench(Bench),
    /// Print a script that completes this program's commands in a shell
    #[command(after_help = "Example:\n  saltate completions bash > ~/.local/share/bash-completion/completions/saltate")]
    Completions {
        /// The shell
        shell: clap_complete::Shell,
    },
}

#[derive(Args)]
pub struct ModelArguments {
    /// The model file
    #[arg(value_hint = ValueHint::FilePath)]
    pub model: PathBuf,
    /// Run for this long, whatever the file says
    #[arg(long, value_name = "EXPR", allow_hyphen_values = true)]
    pub duration: Option<String>,
    /// Draw the random numbers from this seed, whatever the file says
    #[arg(long, value_name = "N")]
    pub seed: Option<u64>,
    /// Give another value to a constant, `dt`, `PART.CONSTANT` or `GROUP.size`
    #[arg(long, value_name = "NAME=EXPR", value_parser = setting)]
    pub set: Vec<(String, String)>,
}

#[derive(Args)]
pub struct Run {
    #[command(flatten)]
    pub model: ModelArguments,
    /// Write the results to this folder, as .npy files and run.json
    #[arg(long, value_name = "DIR", value_hint = ValueHint::DirPath)]
    pub out: Option<PathBuf>,
    /// Where to run it
    #[arg(long, default_value = Target::default().name(), value_parser = target())]
    pub target: Target,
    /// Use at most so many threads [default: all cores, where they pay]
    #[arg(long, value_name = "N", value_parser = positive)]
    pub threads: Option<NonZero<usize>>,
    /// Draw the spikes, rates and traces to a .png or .svg file
    #[arg(long, value_name = "FILE")]
    pub plot: Option<PathBuf>,
    /// Save the whole state to this file at intervals, on Ctrl-C or SIGTERM, and at the end
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub checkpoint: Option<PathBuf>,
    /// The wall-clock time between checkpoints [default: 600]
    #[arg(long, value_name = "SECONDS", value_parser = interval, requires = "checkpoint")]
    pub checkpoint_every: Option<Duration>,
    /// Go on from this checkpoint until the model's duration
    #[arg(long, value_name = "FILE", value_hint = ValueHint::FilePath)]
    pub resume: Option<PathBuf>,
    /// Print nothing but errors and warnings
    #[arg(long, short)]
    pub quiet: bool,
}

#[derive(Args)]
pub struct Check {
    /// Models (.toml), NMODL files (the .mod may be left out), and folders of NMODL files
    #[arg(required = true, value_name = "FILE", value_hint = ValueHint::AnyPath)]
    pub files: Vec<PathBuf>,
    /// How to print the diagnostics
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
    /// Repair NMODL files
    #[arg(long, value_enum, value_name = "WHAT", num_args = 0..=1, require_equals = true, default_missing_value = "safe")]
    pub fix: Option<Repairs>,
    /// Show what --fix would change, and write nothing
    #[arg(long, conflicts_with = "format")]
    pub diff: bool,
}

#[derive(Args)]
pub struct Emit {
    #[command(flatten)]
    pub model: ModelArguments,
    /// What to emit
    #[arg(long, value_enum)]
    pub target: Emitted,
    /// The folder of the C++ project
    #[arg(long, value_name = "DIR", required_if_eq("target", "cpp"), value_hint = ValueHint::DirPath)]
    pub out: Option<PathBuf>,
}

#[derive(Args)]
pub struct Bench {
    /// The models to time [default: all]
    #[arg(value_name = "MODEL", value_parser = super::bench::names())]
    pub models: Vec<String>,
    /// A target to time them on; may be repeated [default: all]
    #[arg(long, value_parser = target())]
    pub target: Vec<Target>,
    /// Use at most so many threads
    #[arg(long, value_name = "N", default_value = "1", value_parser = positive)]
    pub threads: NonZero<usize>,
    /// Take the least time of so many runs
    #[arg(long, value_name = "N", default_value = "3", value_parser = positive)]
    pub repeats: NonZero<usize>,
    /// How to print the times
    #[arg(long, value_enum, default_value_t)]
    pub format: Format,
}

#[derive(Clone, Copy, Default, PartialEq, Eq, ValueEnum)]
pub enum Format {
    /// For people
    #[default]
    Text,
    /// For programs
    Json,
}

#[derive(Clone, Copy, PartialEq, Eq, ValueEnum)]
pub enum Repairs {
    /// Apply the cures that cannot change a computed value
    Safe,
    /// Also write conversion factors, which do change values
    Factors,
}

#[derive(Clone, Copy, ValueEnum)]
pub enum Emitted {
    /// A standalone C++17 project
    Cpp,
    /// The schedule, and the kernels in Saltate's IR
    Ir,
    /// The kernels in Cranelift's IR
    Clif,
    /// The machine code that the JIT runs here
    Asm,
}

fn target() -> impl TypedValueParser<Value = Target> {
    PossibleValuesParser::new([Target::Jit, Target::Ndarray, Target::Cpp].map(Target::name))
        .try_map(|name| name.parse::<Target>())
}

fn interval(text: &str) -> Result<Duration, &'static str> {
    let seconds = text.parse().ok().and_then(|seconds| Duration::try_from_secs_f64(seconds).ok());
    seconds.ok_or("expected a number of seconds, such as 600")
}

fn positive(text: &str) -> Result<NonZero<usize>, &'static str> {
    text.parse().map_err(|_| "give a whole number of at least 1")
}

fn setting(text: &str) -> Result<(String, String), &'static str> {
    let (name, value) = text.split_once('=').ok_or("write it as NAME=EXPR, such as 'tau=5*ms'")?;
    Ok((name.trim().to_owned(), value.to_owned()))
}
