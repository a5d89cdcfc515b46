//! Models become kernels and a schedule.
//!
//! A [`spec::Model`] is what the user wrote. [`compile`] takes it through the stages below to a plan that any target
//! can run, and [`kernel::compile`] does the same for one kernel on a host's own arrays. This crate opens no file.
//!
//! | stage | takes | gives |
//! | --- | --- | --- |
//! | [`file`] | TOML | a [`spec::Model`], and back |
//! | `check` | a spec | typed expressions, timings, and the symbol table with its columns, or diagnostics |
//! | `lower` | a checked model | kernels, and the tasks that run them in order |
//! | `optimise` | a plan | the same plan with fused kernels, caches, and no dead stores |
//!
//! Below the stages lie `symbols` (what names mean), `frame` (how an expression becomes IR) and `integrate` (the
//! methods), each of which uses only the one before. Nothing uses a later stage.
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

mod check;
mod compiled;
mod constants;
pub mod file;
mod frame;
mod integrate;
pub mod kernel;
mod lower;
mod optimise;
pub mod spec;
mod symbols;
#[cfg(test)]
mod tests;

use std::sync::Arc;

use saltate_check::Audience;
use saltate_diagnostics::Diagnostic;

pub use check::bad_delay;
pub use compiled::{Compiled, LinkInfo, MonitorInfo, PartInfo, VariableInfo, steps_in};
pub use constants::{NamedConstant, constants};
pub use integrate::Method;
pub use symbols::implement_by_body;

use symbols::Context;

/// Checks, lowers and optimises a model. It is `None` exactly if there is an error among the diagnostics.
///
/// `audiences` say whose implementations of functions to take, the most specific first.
pub fn compile(model: &spec::Model, audiences: &[Audience]) -> (Option<Compiled>, Vec<Diagnostic>) {
    let mut cx = Context::new(audiences);
    let compiled = run_stages(&mut cx, model);
    (compiled, cx.take_diagnostics())
}

fn run_stages(cx: &mut Context, spec: &spec::Model) -> Option<Compiled> {
    let model = check::model(cx, spec)?;
    let lowered = lower::model(cx, &model)?;
    let mut plan = std::mem::take(&mut cx.plan);
    let draw_origins = if spec.sequential_draws { lower::make_draws_sequential(&mut plan) } else { Vec::new() };
    optimise::optimise(&mut plan, &lowered.kept);
    Some(Compiled {
        draw_origins,
        plan: Arc::new(plan),
        duration: model.duration,
        steps: model.steps,
        parts: lowered.parts,
        monitors: lowered.monitors,
        delays: lowered.delays,
        functions: model.functions,
    })
}
