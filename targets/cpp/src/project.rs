//! The C++ project of a plan.

mod build_files;
mod columns;
mod connect;
mod create;
mod far_values;
mod kernels;
mod outputs;
mod part;
mod provenance;
mod schedule;
mod sums;
mod write;

use std::collections::{BTreeMap, BTreeSet};
use std::io;
use std::path::Path;

use saltate_ir::{ArrayId, Fault};
use saltate_plan::{
    Action, ClockId, EventId, KernelId, MonitorId, Over, PartId, PathwayId, Plan, PrimaryMap, Role, Span,
};

use crate::code::{Names, Shared, string_literal};
use crate::sources::{PROGRAM_SUPPORT, Sources};
pub use provenance::{Constant, Provenance};

/// The file that holds the seed and the number of steps. A cached build has a neutral one.
const SETTINGS: &str = "model/settings.hpp";
/// The file that tells `run.json` of the model. A cached build has a neutral one too.
const PROVENANCE: &str = "model/provenance.cpp";

/// What a project's program does unless its flags say otherwise, and what its README calls it.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct ProjectSettings {
    /// The seed of the random numbers.
    pub seed: u64,
    /// The number of steps of the main clock. Without it, the program needs `--duration`.
    pub steps: Option<u64>,
    /// The name of the model. This is any text.
    pub title: String,
    /// What the project keeps of the model.
    pub provenance: Provenance,
}

/// A C++17 project that runs one plan, and needs neither Saltate nor Rust.
#[derive(Clone, Debug)]
pub struct Project {
    /// All that decides the program, with neutral settings.
    pub(crate) sources: Sources,
    /// The files that only [`Project::write`] adds or replaces.
    extras: Vec<(&'static str, String)>,
}

impl Project {
    /// Generates the project. The only files that it reads are the further sources that functions ask for.
    ///
    /// A plan that calls a host task is refused.
    pub fn new(plan: &Plan, settings: &ProjectSettings) -> Result<Self, Fault> {
        let plan = &*far_values::hoist(plan, &changing_columns(plan));
        let (mut generator, mut sources) = (Generator::new(plan), Sources::new(PROGRAM_SUPPORT));
        // The schedule comes first, as it tells each part which functions it must have.
        let main = generator.schedule()?;
        for part in plan.parts.keys() {
            let (header, source) = generator.part_files(part)?;
            let name = &generator.parts[part].namespace;
            sources.add(&format!("model/{name}.hpp"), header);
            sources.add_generated(&format!("model/{name}.cpp"), source);
        }
        let (header, source) = generator.output_files();
        sources.add("model/outputs.hpp", header);
        sources.add_generated("model/outputs.cpp", source);
        sources.add("model/clocks.hpp", generator.clocks_header());
        sources.add_generated("main.cpp", main);
        sources.add(SETTINGS, schedule::settings(&ProjectSettings::default()));
        sources.add_generated(PROVENANCE, Provenance::default().source_file());
        sources.add_shared(&generator.shared)?;
        let mut extras = build_files::all(&sources, &settings.title);
        extras.push((SETTINGS, schedule::settings(settings)));
        extras.push((PROVENANCE, settings.provenance.source_file()));
        extras.push(("model/constants.hpp", settings.provenance.constants_header()));
        extras.push(("model/source.toml", settings.provenance.source.clone()));
        Ok(Self { sources, extras })
    }

    /// Writes the project into a folder, which is made if need be, in place of any that was written there before.
    ///
    /// A file that someone else made or changed is never removed or replaced. If one is in the way, nothing is written.
    pub fn write(&self, dir: &Path) -> io::Result<()> {
        let sources = self.sources.files.iter().map(|(path, contents)| (&**path, &**contents));
        write::replace(dir, &sources.chain(self.extras.iter().map(|(path, text)| (*path, text.as_bytes()))).collect())
    }
}

/// What is known of a plan's C++ while it is generated.
struct Generator<'a> {
    plan: &'a Plan,
    shared: Shared,
    parts: PrimaryMap<PartId, PartCode>,
    /// The identifiers of the columns, the events and the pathways, each in the namespace of its part.
    columns: Vec<String>,
    events: PrimaryMap<EventId, String>,
    pathways: PrimaryMap<PathwayId, String>,
    /// The identifiers in `model::outputs` and in `model::clocks`.
    monitors: PrimaryMap<MonitorId, String>,
    clocks: PrimaryMap<ClockId, String>,
    labels: Vec<columns::Label>,
    /// The pathways that read sorted copies of columns: each column, with the pointer to its values that are due.
    sorted: BTreeMap<PathwayId, Vec<(ArrayId, String)>>,
}

/// The namespace of one part.
#[derive(Default)]
struct PartCode {
    /// Its identifier, which also names its files.
    namespace: String,
    names: Names,
    /// Its columns that have memory.
    columns: Vec<ArrayId>,
    events: Vec<EventId>,
    /// Its pathways that a task delivers, each with that task's kernel.
    deliveries: Vec<(PathwayId, KernelId)>,
    kernels: Vec<kernels::KernelFunction>,
    /// Its kernels that run as sums over cells, and the copies that those read.
    sums: BTreeMap<KernelId, sums::Sum>,
    sum_copies: Vec<sums::SortedCopy>,
}

impl<'a> Generator<'a> {
    fn new(plan: &'a Plan) -> Self {
        let mut namespaces = Names::for_files();
        namespaces.reserve(&["clocks", "constants", "data", "outputs", "provenance", "shared", "settings"]);
        namespaces.reserve(&["set_up", "step"]);
        let mut parts = PrimaryMap::new();
        for part in plan.parts.values() {
            let mut names = Names::default();
            names.reserve(&["self", "create", "finish_setup", "tick"]);
            parts.push(PartCode { namespace: namespaces.fresh(&part.name), names, ..PartCode::default() });
        }
        let (mut columns, labels) = (Vec::new(), columns::labels(plan));
        for (id, column) in plan.columns() {
            let part = &mut parts[column.part];
            if column.role != Role::Unused {
                part.columns.push(id);
            }
            columns.push(part.names.fresh(&labels[id.index()].name));
        }
        let mut events = PrimaryMap::new();
        for (id, event) in &plan.events {
            parts[event.part].events.push(id);
            events.push(parts[event.part].names.fresh(&event.name));
        }
        let mut pathways = PrimaryMap::new();
        for pathway in plan.pathways.values() {
            pathways.push(parts[pathway.synapses].names.fresh(&format!("{}_pathway", pathway.name)));
        }
        for task in &plan.step {
            if let Action::Deliver { kernel, pathway } = task.action {
                parts[plan.pathways[pathway].synapses].deliveries.push((pathway, kernel));
            }
        }
        let mut names = Names::default();
        let monitors = plan.monitors.values().map(|it| names.fresh(&format!("{}_{}", it.name, it.folder()))).collect();
        let clocks = plan.clocks.iter().map(|(id, clock)| names.fresh(&schedule::clock_name(id, clock))).collect();
        let (shared, sorted) = (Shared::new("saltate"), BTreeMap::new());
        let mut generator = Self { plan, shared, parts, columns, events, pathways, monitors, clocks, labels, sorted };
        generator.choose_sorted_copies();
        generator
    }

    /// Finds the pathways and the sums that can read sorted copies of their synapses' columns.
    fn choose_sorted_copies(&mut self) {
        let (plan, changing) = (self.plan, changing_columns(self.plan));
        for task in &plan.step {
            if let Action::Run { kernel, part, over: Over::All } = task.action {
                self.choose_sum(part, kernel, &changing);
            }
            let Action::Deliver { kernel, pathway } = task.action else { continue };
            let Some(columns) = self.columns_to_sort(pathway, kernel, &changing) else { continue };
            let names = &mut self.parts[plan.pathways[pathway].synapses].names;
            let named = |column: ArrayId| (column, names.fresh(&format!("due_{}", self.columns[column.index()])));
            self.sorted.insert(pathway, columns.into_iter().map(named).collect());
        }
    }

    /// A column, as any part refers to it.
    fn column_path(&self, column: ArrayId) -> String {
        format!("{}::{}", self.parts[self.plan.columns[column.index()].part].namespace, self.columns[column.index()])
    }

    /// A column, as the code of one part refers to it.
    fn column_from(&self, column: ArrayId, part: PartId) -> String {
        let is_own = self.plan.columns[column.index()].part == part;
        if is_own { self.columns[column.index()].clone() } else { self.column_path(column) }
    }

    /// A part's `saltate::Part*`, as any part refers to it.
    fn part_path(&self, part: PartId) -> String {
        format!("{}::self", self.parts[part].namespace)
    }

    /// An event's `saltate::Event*`, as any part refers to it.
    fn event_path(&self, event: EventId) -> String {
        format!("{}::{}", self.parts[self.plan.events[event].part].namespace, self.events[event])
    }

    /// A clock's `saltate::Clock`.
    fn clock_path(&self, clock: ClockId) -> String {
        format!("clocks::{}", self.clocks[clock])
    }
}

/// The columns that a step writes.
fn changing_columns(plan: &Plan) -> BTreeSet<ArrayId> {
    let mut changing = BTreeSet::new();
    for action in plan.step.iter().map(|task| task.action) {
        changing.extend(plan.effects(action).columns().filter(|(_, effect)| effect.written).map(|(id, _)| id));
    }
    changing
}

/// A `saltate::Label`.
fn label(number: usize, name: &str) -> String {
    format!("{{{number}, {}}}", string_literal(name))
}

/// A `saltate::Span`.
fn span(span: Span) -> String {
    format!("{{{}, {}}}", span.start, span.end)
}
