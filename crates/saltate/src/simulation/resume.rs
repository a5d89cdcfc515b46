//! Going on from a saved state, with the same model or another.

use std::collections::HashMap;

use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::ArrayId;
use saltate_ir::math::random;
use saltate_plan::{Clock, Extent, Plan, Role, TypedVec};
use saltate_runtime::Snapshot;
use saltate_units::{Dimension, format_quantity};

use super::Simulation;
use crate::failure::explain;
use crate::{Model, Program, Result};

/// Sets the seed after a change of a clock apart from the streams of a model's own draws.
const NEW_CLOCK_STREAM: u64 = 0x63_6c6f_636b;

/// A simulation of `program` in the state of `snapshot`.
pub(crate) fn resume(program: &Program, snapshot: &Snapshot, assignments: u64) -> Result<Simulation> {
    let program = with_saved_delays(program, snapshot)?;
    let (plan, code) = (program.compiled.plan.clone(), program.code.clone());
    let running = saltate_runtime::Simulation::resume(plan, code, program.settings, snapshot)
        .map_err(|failure| explain(&program.compiled, failure))?;
    Ok(Simulation::resumed(program, running, assignments))
}

/// The program, compiled again if it has one delay for synapses that each have their own in the snapshot.
fn with_saved_delays(program: &Program, snapshot: &Snapshot) -> Result<Program> {
    let plan = &program.compiled.plan;
    let mut model = None;
    let mut must_compile = false;
    for column in plan.pathways.values().filter_map(|pathway| Some(plan.column(pathway.delay?))) {
        let part = &plan.parts[column.part].name;
        let saved = snapshot.parts.get(part).and_then(|part| part.columns.get(&column.name));
        if saved.is_some_and(|delays| delays.len() > 1) {
            model.get_or_insert_with(|| program.model().clone()).keep(part, &column.name);
            must_compile |= column.extent == Extent::Shared;
        }
    }
    let Some(model) = model.filter(|_| must_compile) else { return Ok(program.clone()) };
    let mut variant = Program::compile(program.model(), &model.spec, program.target)?;
    variant.settings = program.settings;
    Ok(variant)
}

impl Simulation {
    /// Goes on from the same state with another model: other constants or equations, another `dt`, parts switched on
    /// or off, more connection rules, or more parts and monitors.
    ///
    /// The state is carried over by names, and what the new model lacks is dropped. Its seed is not used. If this
    /// fails, the simulation stays as it was.
    pub fn reconfigure(&mut self, model: &Model) -> Result<()> {
        self.expect_between_steps("change the model")?;
        let mut program = model.compile(self.program.target)?;
        program.settings = self.program.settings;
        let (old, new) = (&self.compiled.plan, &program.compiled.plan);
        check_units(old, &program)?;

        let mut snapshot = self.snapshot()?;
        if new.dt() != old.dt() {
            snapshot.time = self.time().si();
            check_time_fits(snapshot.time, new.dt())?;
        }
        // A draw follows from its tick's number. On another clock, numbers that were used may come again.
        if has_other_clock(old, new) {
            let stream = random(snapshot.seed, NEW_CLOCK_STREAM);
            snapshot.seed = random(stream, snapshot.time.to_bits());
        }
        *self = resume(&program, &snapshot, self.assignments)?;
        Ok(())
    }

    /// Replaces a delay that all synapses share by one for each.
    pub(super) fn set_own_delays(&mut self, column: ArrayId, delays: TypedVec) -> Result<()> {
        self.expect_between_steps("give each synapse a delay of its own")?;
        let (plan, mut snapshot) = (&self.compiled.plan, self.snapshot()?);
        let column = plan.column(column);
        let part = snapshot.parts.entry(plan.parts[column.part].name.clone()).or_default();
        part.columns.insert(column.name.clone(), delays);
        *self = resume(&self.program, &snapshot, self.assignments)?;
        Ok(())
    }

    pub(crate) fn snapshot(&self) -> Result<Snapshot> {
        self.running.snapshot().map_err(|failure| self.explain(failure))
    }
}

/// A saved number would silently get another meaning if its variable changed its unit.
fn check_units(old: &Plan, program: &Program) -> Result<(), Diagnostic> {
    let variables = old.columns.iter().filter(|column| column.role == Role::Variable);
    let units: HashMap<_, _> = variables.map(|it| ((&old.parts[it.part].name, &it.name), &it.unit)).collect();
    let compiled = &program.compiled;
    for (id, column) in compiled.plan.columns() {
        let part = &compiled.plan.parts[column.part].name;
        let Some(&unit) = units.get(&(part, &column.name)).filter(|&&unit| *unit != column.unit) else { continue };
        let variable = compiled.parts[column.part].variables.iter().find(|variable| variable.column == id);
        let (name, part) = (&column.name, part.escape_debug());
        let message = format!("`{name}` of `{part}` has values in {unit}, so it cannot change to {}", column.unit);
        return Err(Diagnostic::error(Kind::Unit, message).at(variable.and_then(|variable| variable.declared.clone())));
    }
    Ok(())
}

fn check_time_fits(time: f64, dt: f64) -> Result<(), Diagnostic> {
    let steps = time / dt;
    if (steps - steps.round()).abs() <= 1e-4 {
        return Ok(());
    }
    let [time, dt, next] = [time, dt, steps.ceil() * dt].map(|seconds| format_quantity(seconds, Dimension::SECOND));
    let error =
        Diagnostic::error(Kind::Model, format!("cannot change `dt` to {dt} at {time}, which is no multiple of it"));
    Err(error.with_help(format!("run until {next} first")))
}

/// Whether the main clock, or that of a task that both plans have, is not what it was.
fn has_other_clock(old: &Plan, new: &Plan) -> bool {
    fn clocks(plan: &Plan) -> HashMap<&str, &Clock> {
        let tasks = plan.step.iter().filter(|task| task.action.kernel().is_some());
        tasks.flat_map(|task| task.names.iter().map(|name| (name.as_str(), &plan.clocks[task.clock]))).collect()
    }
    let before = clocks(old);
    old.dt() != new.dt() || clocks(new).iter().any(|(name, clock)| before.get(name).is_some_and(|old| old != clock))
}
