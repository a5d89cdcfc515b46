//! Tests of the whole product, through the `saltate` crate and the `saltate` program.

mod arithmetic;
mod between_runs;
mod broadcasting;
mod builders;
mod builtins;
mod checkpoints;
mod command_line;
mod connections;
mod cures;
mod derivatives;
mod expressions;
mod files;
mod folder;
mod functions;
mod generators;
mod kernels;
mod limits;
mod manual;
mod methods;
mod mistakes;
mod networks;
mod nothing_lost;
mod optimiser;
mod projects;
mod resuming;
mod schedule;
mod simulations;
mod standalone;

use std::path::{Path, PathBuf};

use saltate::diagnostics::Kind;
use saltate::{Model, Simulation, Target};

/// The targets that compile in milliseconds. C++ takes seconds, so the tests that include it say so.
const QUICK: [Target; 2] = [Target::Jit, Target::Ndarray];

fn repository() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..")
}

fn start(text: &str) -> Simulation {
    text.parse::<Model>().unwrap().compile(Target::Jit).unwrap().start().unwrap()
}

/// A variable's values in SI units.
fn si(simulation: &Simulation, part: &str, variable: &str) -> Vec<f64> {
    simulation.get(part, variable).unwrap().si().to_vec()
}

#[track_caller]
fn assert_refused<T: std::fmt::Debug>(result: saltate::Result<T>, kind: Kind, words: &str) {
    let error = result.unwrap_err();
    assert!(error.kind() == kind && error.to_string().contains(words), "expected {kind} and `{words}` in:\n{error}");
}

#[track_caller]
fn assert_close(got: &[f64], expected: &[f64], relative: f64) {
    let is_close = |(got, expected): (&f64, &f64)| (got - expected).abs() <= relative * expected.abs();
    assert!(got.len() == expected.len() && got.iter().zip(expected).all(is_close), "{got:?} is not {expected:?}");
}
