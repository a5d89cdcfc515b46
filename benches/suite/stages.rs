//! Each stage from a model's text to its first step. The numbers keep them in order.

use std::sync::Arc;

use divan::{Bencher, black_box};
use saltate::{Model, Target};
use saltate_check::Audience;
use saltate_cpp::{Project, ProjectSettings};
use saltate_diagnostics::Source;
use saltate_ir::Target as _;
use saltate_model::spec;
use saltate_plan::Plan;

use crate::models::text;

/// A short kernel, a long one, and many kernels.
const NAMES: [&str; 3] = ["lif", "hh-rk4", "stdp"];

fn read(source: &Source) -> spec::Model {
    saltate_model::file::read(source, &|_, _| unreachable!("no benchmark has a data file")).0.unwrap()
}

fn spec(name: &str) -> spec::Model {
    read(&Source::new(name, text(name)))
}

fn lower(spec: &spec::Model) -> Arc<Plan> {
    saltate_model::compile(spec, &[Audience::Portable]).0.unwrap().plan
}

#[divan::bench(name = "1 read the TOML", args = NAMES)]
fn read_toml(bencher: Bencher, name: &str) {
    let source = Source::new(name, text(name));
    bencher.bench_local(|| read(&source));
}

#[divan::bench(name = "2 parse the equations", args = NAMES)]
fn parse(bencher: Bencher, name: &str) {
    let spec = spec(name);
    let parts = spec.groups.iter().map(|group| &group.part).chain(spec.synapses.iter().map(|synapses| &synapses.part));
    let texts: Vec<_> = parts.filter_map(|part| part.equations.as_ref()).collect();
    bencher.bench_local(|| texts.iter().for_each(|text| drop(black_box(saltate_syntax::parse_equations(text)))));
}

/// A model's names are known only while it is lowered, so this stage alone is timed on an expression without any.
#[divan::bench(name = "3 check an expression")]
fn check(bencher: Bencher) {
    let text =
        saltate_syntax::Text::new("current", "20*uS*rand()**3*(50*mV - 65*mV*randn())/(1 + exp(rand()*mV/volt))");
    let expression = saltate_syntax::parse_expression(&text).unwrap();
    bencher.bench_local(|| saltate_check::check(&expression, &(), &mut Vec::new()).unwrap());
}

/// All from the texts to the optimised IR, parsing and checking included.
#[divan::bench(name = "4 lower to the IR", args = NAMES)]
fn lower_to_ir(bencher: Bencher, name: &str) {
    let spec = spec(name);
    bencher.bench_local(|| lower(&spec));
}

#[divan::bench(name = "5 make machine code", args = NAMES)]
fn jit(bencher: Bencher, name: &str) {
    let (plan, jit) = (lower(&spec(name)), saltate_jit::Jit::new());
    bencher.bench_local(|| jit.compile(plan.kernels.as_values_slice()).unwrap());
}

#[divan::bench(name = "5 make the interpreter's program", args = NAMES)]
fn interpreter(bencher: Bencher, name: &str) {
    let plan = lower(&spec(name));
    bencher.bench_local(|| saltate_ndarray::Interpreter.compile(plan.kernels.as_values_slice()).unwrap());
}

#[divan::bench(name = "5 write C++", args = NAMES)]
fn cpp(bencher: Bencher, name: &str) {
    let plan = lower(&spec(name));
    bencher.bench_local(|| Project::new(&plan, &ProjectSettings::default()).unwrap());
}

#[divan::bench(name = "6 connect and start", args = NAMES, sample_count = 20)]
fn start(bencher: Bencher, name: &str) {
    let program = Model::from_toml(name, &text(name)).unwrap().compile(Target::Jit).unwrap().with_threads(1);
    bencher.bench_local(|| program.start().unwrap());
}
