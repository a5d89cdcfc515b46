//! `saltate bench`.

use std::time::Duration;

use clap::builder::PossibleValuesParser;
use saltate::{Model, Report, Result, RunOptions, Target};
use serde_json::{Value, json};

use super::arguments::{Bench, Format};
use super::output::{print, report, table, time};

macro_rules! models {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../models/benchmarks/", $name, ".toml")))),*] };
}

const MODELS: &[(&str, &str)] =
    models!["lif", "lif-large", "adex", "hh", "hh-rk4", "hh-single", "noise", "cuba", "cobahh", "stdp"];

pub fn names() -> PossibleValuesParser {
    MODELS.iter().map(|(name, _)| *name).collect::<Vec<_>>().into()
}

/// The first run's time to compile, as later ones may find a cache, and the least of the other times.
struct Timing {
    model: &'static str,
    report: Report,
    setup: Duration,
    run: Duration,
}

impl Timing {
    fn new(name: &'static str, text: &str, options: &RunOptions, repeats: usize) -> Result<Self> {
        let model = Model::from_toml(name, text)?;
        let report = model.run(options)?;
        let mut timing = Self { model: name, setup: report.setup_time, run: report.run_time, report };
        for _ in 1..repeats {
            let again = model.run(options)?;
            (timing.setup, timing.run) = (timing.setup.min(again.setup_time), timing.run.min(again.run_time));
        }
        Ok(timing)
    }

    fn spikes(&self) -> u64 {
        self.report.parts.iter().filter_map(|part| part.spikes).sum()
    }

    fn nanoseconds_for_cell_and_step(&self) -> f64 {
        let cells: usize = self.report.parts.iter().filter(|part| !part.is_synapses).map(|part| part.size).sum();
        self.run.as_secs_f64() * 1e9 / (cells as f64 * self.report.steps as f64)
    }

    fn row(&self) -> Vec<String> {
        let [compile, setup, run] = [self.report.compile_time, self.setup, self.run].map(time);
        let each = format!("{:.2} ns", self.nanoseconds_for_cell_and_step());
        vec![
            self.model.to_owned(),
            self.report.target.to_string(),
            compile,
            setup,
            run,
            each,
            self.spikes().to_string(),
        ]
    }

    fn json(&self) -> Value {
        json!({
            "model": self.model,
            "target": self.report.target.name(),
            "threads": self.report.threads,
            "simd": self.report.vector_bits,
            "steps": self.report.steps,
            "spikes": self.spikes(),
            "compile_seconds": self.report.compile_time.as_secs_f64(),
            "setup_seconds": self.setup.as_secs_f64(),
            "run_seconds": self.run.as_secs_f64(),
        })
    }
}

pub fn bench(arguments: &Bench) -> Result<()> {
    let mut targets =
        if arguments.target.is_empty() { Target::available().collect() } else { arguments.target.clone() };
    let mut timings = Vec::new();
    for (name, text) in
        MODELS.iter().filter(|(name, _)| arguments.models.is_empty() || arguments.models.iter().any(|it| it == name))
    {
        for target in targets.clone() {
            match Timing::new(
                name,
                text,
                &RunOptions::new().target(target).threads(arguments.threads.get()),
                arguments.repeats.get(),
            ) {
                Ok(timing) => timings.push(timing),
                // Without a C++ compiler, the other targets are still worth timing.
                Err(error) if arguments.target.is_empty() && target == Target::Cpp => {
                    report(error.diagnostics());
                    targets.retain(|&other| other != target);
                }
                Err(error) => return Err(error),
            }
        }
    }
    if arguments.format == Format::Json {
        return print(timings.iter().map(Timing::json).collect::<Value>());
    }
    let heading =
        ["model", "target", "compile", "set-up", "run", "a cell's step", "spikes"].map(str::to_owned).to_vec();
    print(table(&std::iter::once(heading).chain(timings.iter().map(Timing::row)).collect::<Vec<_>>(), |column| {
        column > 1
    }))
}
