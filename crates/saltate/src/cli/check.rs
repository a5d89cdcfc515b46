//! `saltate check`.

use std::path::{Path, PathBuf};

use rayon::prelude::*;
use saltate::diagnostics::{Diagnostic, Kind};
use saltate::nmodl::{self, Cures};
use saltate::{Error, Model, Result};

use super::arguments::{Check, Format, Repairs};
use super::output::{as_json, count, print, report, say};

/// Whether every file is free of errors.
pub fn check(arguments: &Check) -> Result<bool> {
    let (mut files, mut found) = (Vec::new(), Vec::new());
    for path in &arguments.files {
        match path.is_dir().then(|| nmodl::find_files(path)) {
            None => files.push(path.clone()),
            Some(Ok(inside)) if inside.is_empty() => found.push(vec![nothing_to_check(path)]),
            Some(Ok(inside)) => files.extend(inside),
            Some(Err(error)) => found.push(vec![error]),
        }
    }
    match arguments.fix.or(arguments.diff.then_some(Repairs::Safe)) {
        // Mechanisms may share an INCLUDEd file, so each is repaired before the next is read.
        Some(repairs) => {
            files.iter().try_for_each(|file| repair(file, repairs, arguments.diff).map(|it| found.push(it)))?
        }
        None => found.extend(check_all(&files)),
    }

    let errors = |diagnostics: &Vec<Diagnostic>| diagnostics.iter().filter(|diagnostic| diagnostic.is_error()).count();
    let (error_count, faulty) =
        (found.iter().map(errors).sum::<usize>(), found.iter().filter(|it| errors(it) > 0).count());
    if arguments.format == Format::Json {
        print(as_json(found.iter().flatten()))?;
    } else {
        found.iter().for_each(|diagnostics| report(diagnostics));
        let warnings = count(found.iter().map(Vec::len).sum::<usize>() - error_count, "warning");
        let within =
            if faulty > 0 && files.len() > 1 { format!(" in {}", count(faulty, "file")) } else { String::new() };
        say(format!("Checked {}: {}{within}, {warnings}.", count(files.len(), "file"), count(error_count, "error")));
    }
    Ok(error_count == 0)
}

fn nothing_to_check(folder: &Path) -> Diagnostic {
    Diagnostic::error(Kind::Io, format!("`{}` has no `.mod` files", folder.display()))
        .in_file(folder.display().to_string())
        .with_help("a folder is searched only for NMODL; name each model file")
}

fn check_all(files: &[PathBuf]) -> Vec<Vec<Diagnostic>> {
    match (files.len() > 1).then(|| rayon::ThreadPoolBuilder::new().build().ok()).flatten() {
        Some(pool) => pool.install(|| files.par_iter().map(|file| check_one(file)).collect()),
        None => files.iter().map(|file| check_one(file)).collect(),
    }
}

fn is_nmodl(path: &Path) -> bool {
    let has_ending = |ending: &str| path.extension().is_some_and(|it| it.eq_ignore_ascii_case(ending));
    let is_stem = !has_ending("toml") && (!path.exists() || path.with_added_extension("mod").is_file());
    has_ending("mod") || has_ending("inc") || is_stem
}

fn check_one(file: &Path) -> Vec<Diagnostic> {
    match is_nmodl(file) {
        true => nmodl::check_file(file),
        false => Model::load(file).map_or_else(Error::into_diagnostics, |model| model.check()),
    }
}

/// Repairs a file or shows the repair, and gives what is then left to say of the file as it stands.
fn repair(file: &Path, repairs: Repairs, only_shows: bool) -> Result<Vec<Diagnostic>> {
    if !is_nmodl(file) {
        return Ok(check_one(file));
    }
    let fix =
        nmodl::fix_file(file, if repairs == Repairs::Factors { Cures::WithFactors } else { Cures::KeepingValues });
    if only_shows {
        fix.files().iter().try_for_each(|file| print(file.diff().trim_end_matches('\n')))?;
        return Ok(check_one(file));
    }
    if let Err(error) = fix.write() {
        return Ok(vec![error]);
    }
    for change in fix.files().iter().flat_map(|file| file.changes()) {
        let (place, caution) = (change.location(), if change.changes_values() { " (this changes values)" } else { "" });
        say(format!("{}:{}: {}{caution}", place.source().name(), place.line(), change.description()));
    }
    Ok(fix.diagnostics().to_vec())
}
