//! Building with the user's C++ compiler, through a cache.

mod cache;
mod compiler;

use std::num::NonZero;
use std::path::{Path, PathBuf};
use std::sync::atomic::{AtomicUsize, Ordering};
use std::sync::{Arc, OnceLock};
use std::time::Instant;
use std::{env, fs, io, thread};

use saltate_ir::Fault;

use crate::sources::{DEFINES, Key, Sources, UserUnit, absolute};
use crate::{Program, Project};
use cache::Cache;
pub use cache::Entry;
use compiler::{Compiler, Complaint};

/// Generated files are compiled together until they come to about this many bytes, unless that leaves a core idle.
const LARGEST_BATCH: usize = 100_000;
/// Less than this does not repay starting another compiler.
const SMALLEST_BATCH: usize = 4_000;

/// A C++ compiler, and a folder in which its builds are kept. Nothing is run or made before the first build.
#[derive(Clone, Debug)]
pub struct Toolchain {
    command: Option<String>,
    cache_folder: Option<PathBuf>,
    ready: Arc<OnceLock<(Compiler, Cache)>>,
}

/// What is linked.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Product {
    Program,
    Library,
}

impl Product {
    /// Its name in its entry of the cache. Windows runs and loads a file only by its ending.
    fn file_name(self) -> String {
        let ending = match self {
            Self::Program => env::consts::EXE_SUFFIX,
            Self::Library => env::consts::DLL_SUFFIX,
        };
        format!("product{ending}")
    }
}

impl Toolchain {
    /// The compiler that `CXX` names, and the cache that `SALTATE_CACHE_DIR` names. Each has a default.
    pub fn from_environment() -> Self {
        let variable = |name| env::var_os(name).filter(|value| !value.is_empty());
        let command = variable("CXX").map(|words| words.to_string_lossy().into_owned());
        Self::new(command.as_deref(), variable("SALTATE_CACHE_DIR").as_deref().map(Path::new))
    }

    /// `command` is split into words as a shell would; the default is the first of `c++`, `g++` and `clang++` that is
    /// found. The default cache is `saltate` in the user's cache folder, or a temporary one if that cannot be written.
    pub fn new(command: Option<&str>, cache_folder: Option<&Path>) -> Self {
        Self { command: command.map(str::to_owned), cache_folder: cache_folder.map(absolute), ready: Arc::default() }
    }

    /// Builds a project for this processor, or finds that it has been built.
    pub fn build(&self, project: &Project) -> Result<Program, Fault> {
        let started = Instant::now();
        let (entry, path) = self.make(&project.sources, Product::Program)?;
        Ok(Program::new(entry, path, started.elapsed().as_secs_f64()))
    }

    /// The entry of the cache that has the product, and the product's path.
    pub(crate) fn make(&self, sources: &Sources, product: Product) -> Result<(Entry, PathBuf), Fault> {
        let (compiler, cache) = match self.ready.get() {
            Some(ready) => ready,
            None => {
                let ready = (Compiler::find(self.command.as_deref())?, Cache::open(self.cache_folder.as_deref())?);
                self.ready.get_or_init(|| ready)
            }
        };
        let build = Build { compiler, cache, sources, product };
        let entry = cache.entry(&build.key()?, |work| build.make(work))?;
        let path = entry.path().join(product.file_name());
        Ok((entry, path))
    }
}

struct Build<'a> {
    compiler: &'a Compiler,
    cache: &'a Cache,
    sources: &'a Sources,
    product: Product,
}

/// One run of the compiler.
struct Job<'a> {
    source: String,
    flags: Vec<String>,
    user: Option<&'a UserUnit>,
}

impl Job<'_> {
    fn object(&self) -> String {
        format!("{}.o", self.source)
    }
}

impl Build<'_> {
    fn key_of(&self, kind: &str, is_wanted: impl Fn(&str) -> bool) -> Key {
        let mut key = self.compiler.key();
        key.add(kind).add(self.flags(false).join(" "));
        for (path, contents) in self.sources.files.iter().filter(|(path, _)| is_wanted(path)) {
            key.add(path).add(contents);
        }
        key
    }

    /// All that decides the product, including the user's headers and static libraries.
    fn key(&self) -> Result<Key, Fault> {
        let mut key = self.key_of("product", |_| true);
        for flag in self.sources.include_flags().iter().chain(&self.sources.link_flags()) {
            key.add(flag);
        }
        let outside: Vec<Job<'_>> =
            self.user_jobs().filter(|job| job.user.is_some_and(|it| it.reaches_outside)).collect();
        if !outside.is_empty() {
            let work = self.cache.scratch()?;
            self.write_files(work.path(), |_| true)?;
            self.run_all(work.path(), &outside, "-E")?;
            for job in &outside {
                key.add(fs::read(work.path().join(job.object())).map_err(|error| self.cache.fault(&error))?);
            }
        }
        for folder in &self.sources.build.library_directories {
            for name in &self.sources.build.libraries {
                let file = name.strip_prefix(':').map_or(format!("lib{name}.a"), str::to_owned);
                key.add(fs::read(folder.join(file)).unwrap_or_default());
            }
        }
        Ok(key)
    }

    fn flags(&self, is_c: bool) -> Vec<String> {
        let language: &[&str] = if is_c { &["-x", "c"] } else { &["-std=c++17"] };
        let linkage: &[&str] = if self.product == Product::Library { &["-fPIC", "-fvisibility=hidden"] } else { &[] };
        language.iter().chain(linkage).map(|&flag| flag.to_owned()).chain(self.compiler.flags()).collect()
    }

    fn user_jobs(&self) -> impl Iterator<Item = Job<'_>> {
        self.sources.user.iter().map(|unit| {
            let mut flags = [self.flags(unit.is_c()), self.sources.include_flags()].concat();
            flags.extend(unit.is_copy.then(|| ["-include".into(), DEFINES.into()]).into_iter().flatten());
            Job { source: unit.path.clone(), flags, user: Some(unit) }
        })
    }

    fn make(&self, work: &Path) -> Result<(), Fault> {
        let scratch = self.cache.scratch()?;
        let dir = scratch.path();
        self.write_files(dir, |_| true)?;
        let mut jobs: Vec<Job<'_>> = self.user_jobs().collect();
        for (number, batch) in self.batches().into_iter().enumerate() {
            let source = format!("batch-{number}.cpp");
            let text: String = batch.iter().map(|path| format!("#include \"{path}\"\n")).collect();
            fs::write(dir.join(&source), text).map_err(|error| self.cache.fault(&error))?;
            jobs.push(Job { source, flags: self.flags(false), user: None });
        }
        self.run_all(dir, &jobs, "-c")?;

        let mut arguments: Vec<std::ffi::OsString> = jobs.iter().map(|job| job.object().into()).collect();
        let support = match self.product {
            Product::Program => {
                Some(self.cache.entry(&self.key_of("support", is_support), |work| self.make_support(work))?)
            }
            Product::Library => None,
        };
        match &support {
            Some(support) => {
                let objects = self.sources.support.iter().map(|source| support.path().join(format!("{source}.o")));
                arguments.extend(objects.map(PathBuf::into_os_string));
                arguments.extend(support.path().join(OPENMP).exists().then(|| OPENMP.into()));
            }
            // A missing symbol is then an error of the linker's, which names the function.
            None if cfg!(target_os = "linux") => arguments.extend(["-shared".into(), "-Wl,-z,defs".into()]),
            None => arguments.push("-shared".into()),
        }
        if self.compiler.is_mingw() {
            arguments.push("-static".into());
        }
        arguments.extend(self.sources.link_flags().into_iter().map(Into::into));
        arguments.extend(["-o".into(), work.join(self.product.file_name()).into()]);
        self.compiler.run(dir, &arguments).map_err(|complaint| self.link_fault(&complaint))
    }

    /// Compiles what is the same for every model. A file named as the flag tells that OpenMP was used.
    fn make_support(&self, work: &Path) -> Result<(), Fault> {
        self.write_files(work, is_support)?;
        let has_openmp =
            self.compiler.can_link(work, OPENMP, "#include <omp.h>\nint main() { return omp_get_num_procs(); }");
        if has_openmp {
            fs::write(work.join(OPENMP), "").map_err(|error| self.cache.fault(&error))?;
        }
        let job = |source: &String| {
            let mut flags = self.flags(false);
            flags.extend(has_openmp.then(|| OPENMP.into()));
            Job { source: source.clone(), flags, user: None }
        };
        self.run_all(work, &self.sources.support.iter().map(job).collect::<Vec<_>>(), "-c")
    }

    /// The generated files, in batches of about one size.
    fn batches(&self) -> Vec<Vec<&str>> {
        let mut files: Vec<(usize, &str)> =
            self.sources.generated.iter().map(|path| (self.sources.files[path].len(), &**path)).collect();
        files.sort_unstable_by(|a, b| b.cmp(a));
        let total: usize = files.iter().map(|(size, _)| size).sum();
        let count =
            total.div_ceil(LARGEST_BATCH).next_multiple_of(cores()).min(total / SMALLEST_BATCH).min(files.len());
        let mut batches = vec![(0, Vec::new()); count.max(1)];
        for (size, path) in files {
            let lightest = batches.iter_mut().min_by_key(|(size, _)| *size).expect("there is a batch");
            lightest.0 += size;
            lightest.1.push(path);
        }
        batches.into_iter().map(|(_, paths)| paths).collect()
    }

    fn write_files(&self, dir: &Path, is_wanted: impl Fn(&str) -> bool) -> Result<(), Fault> {
        let write = |(path, contents): (&String, &Vec<u8>)| -> io::Result<()> {
            let path = dir.join(path);
            fs::create_dir_all(path.parent().unwrap_or(dir))?;
            fs::write(path, contents)
        };
        self.sources
            .files
            .iter()
            .filter(|(path, _)| is_wanted(path))
            .try_for_each(write)
            .map_err(|error| self.cache.fault(&error))
    }

    /// Runs jobs on all cores until one fails, and reports the first in the list that did.
    fn run_all(&self, dir: &Path, jobs: &[Job<'_>], mode: &str) -> Result<(), Fault> {
        let (next, outcomes) = (AtomicUsize::new(0), vec![OnceLock::new(); jobs.len()]);
        let work = || {
            loop {
                let at = next.fetch_add(1, Ordering::Relaxed);
                let Some(job) = jobs.get(at) else { return };
                let arguments = [job.flags.clone(), vec![mode.into(), job.source.clone(), "-o".into(), job.object()]];
                if let Err(complaint) = self.compiler.run(dir, &arguments.concat()) {
                    next.store(jobs.len(), Ordering::Relaxed);
                    outcomes[at].get_or_init(|| compile_fault(job, &complaint));
                }
            }
        };
        thread::scope(|scope| {
            // If no thread can be had, this one does all the work.
            (1..cores().min(jobs.len())).for_each(|_| drop(thread::Builder::new().spawn_scoped(scope, work)));
            work();
        });
        outcomes.into_iter().find_map(OnceLock::into_inner).map_or(Ok(()), Err)
    }

    fn link_fault(&self, complaint: &Complaint) -> Fault {
        let said = &complaint.0;
        let is_named = |unit: &&UserUnit| {
            said.contains(&format!("{}.o", unit.path))
                || unit.libraries.iter().any(|it| said.contains(&format!("-l{it}")))
        };
        match self.sources.user.iter().find(is_named) {
            Some(UserUnit { function, .. }) => {
                Fault::in_function(function, format!("the C++ of `{function}` cannot be linked\n{said}"))
            }
            None => Fault::new(format!("the C++ compiler failed to link the model\n{said}")),
        }
    }
}

const OPENMP: &str = "-fopenmp";

fn is_support(path: &str) -> bool {
    path.starts_with("saltate/")
}

fn cores() -> usize {
    thread::available_parallelism().map_or(1, NonZero::get)
}

fn compile_fault(job: &Job<'_>, Complaint(said): &Complaint) -> Fault {
    match job.user {
        Some(UserUnit { function, .. }) => {
            Fault::in_function(function, format!("the C++ of `{function}` does not compile\n{said}"))
        }
        None => Fault::new(format!("the C++ compiler failed on the generated code\n{said}")),
    }
}
