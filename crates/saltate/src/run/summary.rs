//! `run.json`: what the outputs hold, how the run went, and all that is needed to repeat it.

use std::io::Read;
use std::path::Path;

use saltate_model::Compiled;
use serde_json::{Map, Value, json};
use sha2::{Digest, Sha256};

use super::{Report, folder};
use crate::Model;

/// The version of the output folder's layout.
const FORMAT: u32 = 1;

pub(super) fn run_json(model: &Model, compiled: &Compiled, report: &Report) -> Vec<u8> {
    let units: Map<String, Value> =
        folder::units(compiled, report).into_iter().map(|(file, unit)| (file, unit.into())).collect();
    let methods: Map<String, Value> =
        report.parts.iter().filter_map(|it| Some((it.name.clone(), it.method?.name().into()))).collect();
    let summary = json!({
        "format": FORMAT,
        "version": env!("CARGO_PKG_VERSION"),
        "target": report.target.name(),
        "threads": report.threads,
        "simd": report.vector_bits,
        "seed": model.spec.seed,
        "dt": compiled.plan.dt,
        "steps": report.steps,
        "interrupted": report.interrupted,
        "compile_seconds": report.compile_time.as_secs_f64(),
        "setup_seconds": report.setup_time.as_secs_f64(),
        "run_seconds": report.run_time.as_secs_f64(),
        "methods": methods,
        "warnings": report.warnings.iter().map(|warning| warning.message()).collect::<Vec<_>>(),
        "model": describe(model),
        "units": units,
    });
    format!("{summary:#}\n").into_bytes()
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
    path.is_file().then_some(())?;
    let (mut file, mut hasher, mut buffer) = (std::fs::File::open(path).ok()?, Sha256::new(), vec![0; 1 << 16]);
    while let count @ 1.. = file.read(&mut buffer).ok()? {
        hasher.update(&buffer[..count]);
    }
    Some(hasher.finalize().iter().map(|byte| format!("{byte:02x}")).collect())
}
