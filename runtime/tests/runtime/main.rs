//! The runtime, on plans that are built by hand or drawn at random.

mod connecting;
mod delivery;
mod draft;
mod generator;
mod limits;
mod networks;
mod oracle;
mod schedule;
mod snapshots;

use std::sync::Arc;

use saltate_ir::{ArrayId, Reference, Scalar, Target};
use saltate_plan::Plan;
use saltate_runtime::{Error, Pause, Settings, Simulation, Snapshot};

fn start_on(target: &dyn Target, plan: &Plan, seed: u64) -> Result<Simulation, Error> {
    resume_on(target, plan, &Snapshot { seed, ..Snapshot::default() })
}

fn resume_on(target: &dyn Target, plan: &Plan, snapshot: &Snapshot) -> Result<Simulation, Error> {
    saltate_plan::verify(plan).unwrap();
    let code = target.compile(&saltate_runtime::kernels(plan))?;
    Simulation::resume(Arc::new(plan.clone()), code.into(), Settings::default(), snapshot)
}

fn start(plan: &Plan, seed: u64) -> Result<Simulation, Error> {
    start_on(&Reference, plan, seed)
}

fn resume(plan: &Plan, snapshot: &Snapshot) -> Result<Simulation, Error> {
    resume_on(&Reference, plan, snapshot)
}

/// Runs a plan that has no host task.
fn run_until(simulation: &mut Simulation, seconds: f64) {
    assert_eq!(simulation.advance_until(seconds), Ok(Pause::Done));
}

fn floats(simulation: &Simulation, column: ArrayId) -> Vec<f64> {
    simulation.read_column(column).iter().map(Scalar::to_f64).collect()
}
