//! From a model's text to some steps on the interpreter. The model as Saltate writes it gives the same bits.

use saltate::diagnostics::{Diagnostic, Kind, Source};
use saltate::{Model, Result, Target};
use saltate_check::Audience;
use saltate_plan::{PartKind, Plan};

use crate::{show, show_refusal};

/// Larger groups are compiled, and not run.
const LARGEST_GROUP: usize = 64;

const STEPS: u64 = 12;

/// Whether the text is a sound model.
pub fn run_model(text: &str) -> bool {
    // The text reaches `Model` only if it names no file.
    let no_files =
        |_: &str, _: saltate_model::file::Request<'_>| Err(Diagnostic::error(Kind::Io, "there are no files"));
    let (spec, diagnostics) = saltate_model::file::read(&Source::new("m.toml", text), &no_files);
    let Some(spec) = spec.filter(|_| diagnostics.is_empty()) else {
        show_refusal(&diagnostics);
        return false;
    };
    let (compiled, diagnostics) = saltate_model::compile(&spec, &[Audience::Portable]);
    let Some(compiled) = compiled else {
        show_refusal(&diagnostics);
        return false;
    };
    show(&diagnostics);
    if is_small(&compiled.plan) {
        let model: Model = text.parse().unwrap();
        match final_bits(&model) {
            Ok(bits) => assert_eq!(final_bits(&model.to_toml().unwrap().parse().unwrap()).unwrap(), bits),
            Err(error) => show_refusal(error.diagnostics()),
        }
    }
    true
}

fn is_small(plan: &Plan) -> bool {
    plan.parts.values().all(|part| !matches!(&part.kind, PartKind::Group { size } if *size > LARGEST_GROUP))
}

fn final_bits(model: &Model) -> Result<Vec<u64>> {
    let mut simulation = model.compile(Target::Ndarray)?.with_threads(1).start()?;
    simulation.advance(STEPS)?;
    let mut bits = Vec::new();
    for part in simulation.parts().map(str::to_owned).collect::<Vec<_>>() {
        bits.push(simulation.take_traces(&part)?.times.len() as u64);
        for variable in simulation.variables(&part)? {
            let values = simulation.values(&part, variable)?;
            bits.extend(values.iter_si().map(|value| value.to_f64()).filter(|it| !it.is_nan()).map(f64::to_bits));
        }
    }
    Ok(bits)
}
