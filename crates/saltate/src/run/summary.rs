//! `run.json`: what the outputs hold, how the run went, and all that is needed to repeat it.

use std::io::Read;
use std::path::Path;

use saltate_diagnostics::Diagnostic;
use saltate_model::Compiled;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use super::Report;
use super::folder::Output;
use crate::Model;

/// The version of the output folder's layout.
const FORMAT: u32 = 1;

/// Writes `run.json`, and puts the results in the place of the earlier ones.
pub(super) fn commit(
    out: Output,
    model: &Model,
    compiled: &Compiled,
    report: &Report,
    seed: u64,
) -> Result<(), Diagnostic> {
    let mut summary = json!({
        "format": FORMAT,
        "target": report.target.name(),
        "threads": report.threads,
        "simd": report.vector_bits,
        "seed": seed,
        "steps": report.steps,
        "interrupted": report.interrupted,
        "compile_seconds": report.compile_time.as_secs_f64(),
        "setup_seconds": report.setup_time.as_secs_f64(),
        "run_seconds": report.run_time.as_secs_f64(),
        "warnings": report.warnings.iter().map(|warning| warning.message()).collect::<Vec<_>>(),
        "renamed": out.renamed,
        "units": out.units,
    });
    for (key, value) in fixed_members(model, compiled) {
        summary[key] = value;
    }
    out.folder.commit(format!("{summary:#}\n").as_bytes())
}

/// The members that are the same in every run of a model. An emitted program has them compiled in.
pub(crate) fn fixed_members(model: &Model, compiled: &Compiled) -> Map<String, Value> {
    let parts = compiled.plan.parts.values().zip(compiled.parts.values());
    let methods = parts.filter_map(|(part, info)| Some((part.name.clone(), info.method?.name().into()))).collect();
    Map::from_iter([
        ("version".into(), env!("CARGO_PKG_VERSION").into()),
        ("dt".into(), compiled.plan.dt().into()),
        ("methods".into(), Value::Object(methods)),
        ("model".into(), describe(model)),
    ])
}

fn describe(model: &Model) -> Value {
    let host_functions: Vec<&str> =
        model.spec.globals.registered.iter().map(|function| function.name.as_str()).collect();
    let Some(origin) = &model.origin else {
        return json!({ "text": saltate_model::file::write(&model.spec), "host_functions": host_functions });
    };
    let settings: Vec<String> = origin.settings.iter().map(|(name, value)| format!("{name}={value}")).collect();
    let data: Map<String, Value> =
        origin.data_files.iter().map(|path| (path.display().to_string(), sha256(path).into())).collect();
    json!({ "file": origin.source.name(), "text": origin.source.text(), "set": settings, "data_sha256": data })
}

fn sha256(path: &Path) -> Option<String> {
    // A pipe has been read to its end, and opening it again would wait for ever.
    if !path.is_file() {
        return None;
    }
    let (mut file, mut hasher, mut buffer) = (std::fs::File::open(path).ok()?, Sha256::new(), vec![0; 1 << 16]);
    while let count @ 1.. = file.read(&mut buffer).ok()? {
        hasher.update(&buffer[..count]);
    }
    Some(hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
}
