//! `saltate new`.

use std::io::{ErrorKind, Write};
use std::path::Path;

use clap::builder::{PossibleValue, PossibleValuesParser};
use saltate::Result;
use saltate::diagnostics::{Diagnostic, Kind};

use super::output::say;

macro_rules! examples {
    ($($name:literal),*) => { &[$(($name, include_str!(concat!("../../models/examples/", $name, ".toml")))),*] };
}

const EXAMPLES: &[(&str, &str)] = examples!["leaky", "adaptive", "hodgkin-huxley", "noisy", "cuba", "cobahh", "stdp"];

/// The names of the examples, each with the first line of its file.
pub fn names() -> PossibleValuesParser {
    let summary = |text: &'static str| text.lines().next().unwrap_or_default().trim_matches(['#', ' ', '.']);
    let value = |&(name, text): &(&'static str, &'static str)| {
        PossibleValue::new(name).help(summary(text)).aliases((name == "hodgkin-huxley").then_some("hh"))
    };
    EXAMPLES.iter().map(value).collect::<Vec<_>>().into()
}

pub fn new(name: &Path, example: &str) -> Result<()> {
    let example = if example == "hh" { "hodgkin-huxley" } else { example };
    let (_, text) = EXAMPLES.iter().find(|(name, _)| *name == example).unwrap_or(&EXAMPLES[0]);
    let path = if name.extension().is_none() { name.with_extension("toml") } else { name.to_owned() };
    let written = std::fs::File::create_new(&path)
        .and_then(|mut file| file.write_all(text.as_bytes()).inspect_err(|_| _ = std::fs::remove_file(&path)));
    written.map_err(|error| match error.kind() {
        ErrorKind::AlreadyExists => Diagnostic::error(Kind::Io, format!("`{}` exists already", path.display()))
            .with_help("choose another name, or remove it"),
        _ => saltate_files::cannot_write(&path, &error),
    })?;
    say(format!(
        "Wrote {0}. Run it with `saltate run {0} --plot {1}`.",
        path.display(),
        path.with_extension("png").display()
    ));
    Ok(())
}
