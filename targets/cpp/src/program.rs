//! Running a built project.
//!
//! With `--report FILE`, the program keeps one JSON object in that file: its progress, and at last its summary or its
//! failure. It also stops, as on Ctrl-C, once its standard input is closed; so it does not outlive this process.

use std::path::{Path, PathBuf};
use std::process::{Command, Stdio};
use std::sync::mpsc::{self, RecvTimeoutError};
use std::time::Duration;
use std::{fmt, fs, thread};

use saltate_ir::{ArrayId, Fault};
use saltate_plan::{EntityRef, MonitorId, PartId, PathwayId};
use serde::Deserialize;

use crate::toolchain::Entry;

/// How often [`Program::run_watched`] calls back.
const WATCH_EVERY: Duration = Duration::from_millis(50);

/// A built [`Project`](crate::Project).
#[derive(Clone, Debug)]
pub struct Program {
    entry: Entry,
    path: PathBuf,
    /// What its `run.json` gives as the time from text to runnable code. At first, the time that the build took.
    pub compile_seconds: f64,
}

/// What may differ between runs of one program.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct RunSettings {
    /// The seed of the random numbers.
    pub seed: u64,
    /// How many steps to take.
    pub steps: u64,
    /// The most threads to use; 0 for all cores.
    pub threads: usize,
}

/// How a run went.
#[derive(Clone, Debug, PartialEq, Deserialize)]
pub struct Summary {
    /// How many steps it took.
    pub steps: u64,
    /// The most threads that it used: 1 if the compiler has no OpenMP.
    pub threads: usize,
    /// The time for connecting and for start values.
    pub setup_seconds: f64,
    /// The time for the steps.
    pub run_seconds: f64,
    /// Whether it was stopped early.
    pub interrupted: bool,
    /// The variables that became NaN or infinite.
    pub not_finite: Vec<NotFinite>,
}

/// The first that was seen of a variable's being NaN or infinite.
#[derive(Clone, Debug, PartialEq, Eq, Deserialize)]
pub struct NotFinite {
    /// The variable's part.
    #[serde(deserialize_with = "id")]
    pub part: PartId,
    /// Its name.
    pub name: String,
    /// The first such element.
    pub index: usize,
    /// Whether that was NaN.
    pub is_nan: bool,
    /// The last step at which all were seen to be finite.
    pub finite_at: u64,
    /// The step at which they were not.
    pub found_at: u64,
}

/// Why a run left no results.
#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(rename_all = "snake_case")]
pub enum RunError {
    /// A user's function threw, or the program could not be started or did not end properly.
    #[serde(deserialize_with = "fault")]
    Fault(Fault),
    /// The results cannot be written, for this reason.
    Output(String),
    /// Something does not fit in memory.
    Memory {
        /// The part that needs it.
        #[serde(deserialize_with = "id")]
        part: PartId,
        /// The bytes that are needed, or 0 if that is not known.
        needed: u64,
        /// The bytes that are left, or 0 if the system refused without saying.
        available: u64,
    },
    /// A rule makes 2³² synapses or more.
    TooManySynapses {
        /// The synapses.
        #[serde(deserialize_with = "id")]
        part: PartId,
        /// About how many it makes.
        estimate: f64,
    },
    /// A rule's filter would have to test more than 10¹¹ pairs.
    TooManyPairs {
        /// The synapses.
        #[serde(deserialize_with = "id")]
        part: PartId,
        /// About how many it would test.
        pairs: f64,
    },
    /// A delay is negative or not finite.
    Delay {
        /// The pathway.
        #[serde(deserialize_with = "id")]
        pathway: PathwayId,
        /// The first synapse with such a delay; 0 if the delay is shared.
        synapse: usize,
        /// The delay.
        #[serde(deserialize_with = "float_from_bits")]
        seconds: f64,
    },
    /// The start values of a column are too many or too few.
    GivenLength {
        /// The column.
        #[serde(deserialize_with = "array_id")]
        column: ArrayId,
        /// Its length.
        expected: usize,
    },
    /// A rule asks for a sample of a negative size, or of more than the candidates.
    InvalidSampleSize {
        /// The synapses.
        #[serde(deserialize_with = "id")]
        part: PartId,
        /// The rule's position among theirs.
        rule: usize,
        /// The cell that it samples for, in its whole group.
        row: usize,
        /// The size.
        size: i64,
        /// The number of candidates.
        candidates: usize,
    },
    /// A generator or a listed pair gives an index outside the part at the other end.
    InvalidIndex {
        /// The synapses.
        #[serde(deserialize_with = "id")]
        part: PartId,
        /// The rule's position among theirs.
        rule: usize,
        /// The cell that it generates for, in its whole group; or the position of the pair in its list.
        row: usize,
        /// The index, in the whole group.
        index: i64,
    },
    /// The index of a linked variable is out of range.
    LinkIndex {
        /// The column of indices.
        #[serde(deserialize_with = "array_id")]
        column: ArrayId,
        /// The first element with such an index.
        element: usize,
        /// The index.
        index: i64,
    },
    /// A monitor names an element that its part does not have.
    RecordIndex {
        /// The monitor.
        #[serde(deserialize_with = "id")]
        monitor: MonitorId,
        /// The element.
        index: u32,
        /// The size of the part.
        size: usize,
    },
}

fn fault<'de, D: serde::Deserializer<'de>>(from: D) -> Result<Fault, D::Error> {
    Ok(match <(String, Option<String>)>::deserialize(from)? {
        (message, Some(function)) => Fault::in_function(&function, message),
        (message, None) => Fault::new(message),
    })
}

/// JSON has no NaN.
fn float_from_bits<'de, D: serde::Deserializer<'de>>(from: D) -> Result<f64, D::Error> {
    i64::deserialize(from).map(|bits| f64::from_bits(bits as u64))
}

fn id<'de, D: serde::Deserializer<'de>, Id: EntityRef>(from: D) -> Result<Id, D::Error> {
    usize::deserialize(from).map(Id::new)
}

fn array_id<'de, D: serde::Deserializer<'de>>(from: D) -> Result<ArrayId, D::Error> {
    u32::deserialize(from).map(ArrayId)
}

#[derive(Deserialize)]
#[serde(rename_all = "snake_case")]
enum Report {
    Progress(u64),
    Summary(Summary),
    Failure(RunError),
}

impl Program {
    pub(crate) fn new(entry: Entry, path: PathBuf, compile_seconds: f64) -> Self {
        Self { entry, path, compile_seconds }
    }

    /// The executable, in the cache. It has no default duration.
    pub fn path(&self) -> &Path {
        &self.path
    }

    /// Runs the program, which writes its results into `out`.
    pub fn run(&self, out: &Path, settings: &RunSettings) -> Result<Summary, RunError> {
        self.run_watched(out, settings, |_| true)
    }

    /// As [`run`](Self::run). Now and then `watch` is told how many steps are done; if it returns `false`, the run
    /// stops at a step as it does on Ctrl-C.
    pub fn run_watched(
        &self,
        out: &Path,
        settings: &RunSettings,
        mut watch: impl FnMut(u64) -> bool,
    ) -> Result<Summary, RunError> {
        let failed = |error| Fault::new(format!("cannot run the C++ program `{}`: {error}", self.path.display()));
        let scratch = self.entry.scratch()?;
        let report = scratch.path().join("report.json");
        let read = || serde_json::from_str::<Report>(&String::from_utf8_lossy(&fs::read(&report).ok()?)).ok();

        let mut command = Command::new(&self.path);
        command.arg("--out").arg(out).arg("--report").arg(&report).stdin(Stdio::piped());
        command.args([
            "--seed",
            &settings.seed.to_string(),
            "--steps",
            &settings.steps.min(i64::MAX as u64).to_string(),
        ]);
        command.args(["--compile-seconds", &self.compile_seconds.to_string()]);
        if settings.threads > 0 {
            command.args(["--threads", &settings.threads.min(i32::MAX as usize).to_string()]);
        }
        let mut child = command.spawn().map_err(failed)?;
        let mut lifeline = child.stdin.take();
        let (ended, end) = mpsc::channel();
        thread::Builder::new().spawn(move || ended.send(child.wait())).map_err(failed)?;
        let mut done = 0;
        let status = loop {
            match end.recv_timeout(WATCH_EVERY) {
                Ok(status) => break status.map_err(failed)?,
                Err(RecvTimeoutError::Disconnected) => unreachable!("the thread sends before it ends"),
                Err(RecvTimeoutError::Timeout) => {
                    if let Some(Report::Progress(steps)) = read() {
                        done = steps;
                    }
                    lifeline.take_if(|_| !watch(done));
                }
            }
        };
        match read() {
            Some(Report::Summary(summary)) => Ok(summary),
            Some(Report::Failure(error)) => Err(error),
            _ => Err(Fault::new(format!("the C++ program ended before its time, with {status}")).into()),
        }
    }
}

impl From<Fault> for RunError {
    fn from(fault: Fault) -> Self {
        Self::Fault(fault)
    }
}

impl fmt::Display for RunError {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Fault(fault) => fault.fmt(f),
            Self::Output(reason) => f.write_str(reason),
            Self::Memory { part, .. } => write!(f, "there is too little memory for {part}"),
            Self::TooManySynapses { part, .. } => write!(f, "{part} would have too many synapses"),
            Self::TooManyPairs { part, .. } => write!(f, "{part} would test too many pairs"),
            Self::Delay { pathway, seconds, .. } => write!(f, "{pathway} has a delay of {seconds} s"),
            Self::GivenLength { column, expected } => write!(f, "column {} has room for {expected} values", column.0),
            Self::InvalidSampleSize { part, size, candidates, .. } => {
                write!(f, "{part} samples {size} of {candidates}")
            }
            Self::InvalidIndex { part, index, .. } => write!(f, "{part} has no cell {index} to connect"),
            Self::LinkIndex { column, index, .. } => write!(f, "column {} has no element {index} to link", column.0),
            Self::RecordIndex { monitor, index, .. } => write!(f, "{monitor} has no element {index} to record"),
        }
    }
}

impl std::error::Error for RunError {}
