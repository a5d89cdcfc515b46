//! The `saltate` program, for a host that ships it as its own command. Unlike the rest of the crate, it prints.

mod arguments;
mod bench;
mod check;
mod new;
mod output;
mod run;

use std::ffi::OsString;

use clap::CommandFactory;
use saltate::{Listing, Model, Result, Scalar};
use serde_json::json;

use arguments::{Arguments, Command, Emit, Emitted, Format, ModelArguments};
use output::{print, report};

/// Runs the command line that `arguments` make up, the program's name first, and gives its exit status.
///
/// That is 0 for success, 1 where the input is at fault, and 2 for wrong usage.
pub fn main(arguments: impl IntoIterator<Item = impl Into<OsString>>) -> u8 {
    let command = match Arguments::read(arguments.into_iter().map(Into::into)) {
        Ok(arguments) => arguments.command,
        Err(usage) => {
            _ = usage.print();
            return if usage.use_stderr() { 2 } else { 0 };
        }
    };
    // A file that outgrows `ulimit -f` is then an error like a full disk. With no handler, it would end the program.
    #[cfg(unix)]
    let _ = signal_hook::flag::register(signal_hook::consts::SIGXFSZ, Default::default());
    let outcome = match command {
        Command::Run(arguments) => run::run(&arguments).map(|()| true),
        Command::Check(arguments) => check::check(&arguments),
        Command::Eval { expression, format } => eval(&expression, format),
        Command::Emit(arguments) => emit(&arguments).map(|()| true),
        Command::New { name, example } => new::new(&name, &example).map(|()| true),
        Command::Bench(arguments) => bench::bench(&arguments).map(|()| true),
        Command::Completions { shell } => {
            let mut script = Vec::new();
            clap_complete::generate(shell, &mut Arguments::command(), "saltate", &mut script);
            print(String::from_utf8_lossy(&script).trim_end()).map(|()| true)
        }
    };
    u8::from(!outcome.unwrap_or_else(|error| {
        report(error.diagnostics());
        false
    }))
}

impl ModelArguments {
    /// The model, with what the flags change.
    fn load(&self) -> Result<Model> {
        let mut model = Model::load(&self.model)?;
        for (name, value) in &self.set {
            model.set(name, value)?;
        }
        let model = self.duration.iter().fold(model, Model::duration);
        Ok(self.seed.into_iter().fold(model, Model::seed))
    }
}

fn eval(expression: &str, format: Format) -> Result<bool> {
    let evaluated = saltate::evaluate_with_warnings(expression).map(|(value, warnings)| {
        report(&warnings);
        value
    });
    match (evaluated, format) {
        (Ok(value), Format::Text) => print(value).map(|()| true),
        (Err(error), Format::Text) => Err(error),
        (Err(error), Format::Json) => print(output::as_json(error.diagnostics())).map(|()| false),
        (Ok(value), Format::Json) => {
            let number = match value.si {
                Scalar::Boolean(value) => json!(value),
                Scalar::Integer(value) => json!(value),
                Scalar::Float(value) if value.is_finite() => json!(value),
                Scalar::Float(value) => json!(value.to_string().to_lowercase()),
            };
            let exponents = value
                .dimension
                .exponents()
                .map(|it| if it.denominator() == 1 { json!(it.numerator()) } else { json!(it.to_f64()) });
            print(json!({ "value": number, "dimension": exponents, "type": value.si.ty().to_string() })).map(|()| true)
        }
    }
}

fn emit(arguments: &Emit) -> Result<()> {
    let model = arguments.model.load()?;
    if let Some(folder) = &arguments.out {
        model.write_cpp(folder)?;
        report(&model.check());
        output::say(format!("Wrote a C++ project to {}. Build it there with `make`.", folder.display()));
        return Ok(());
    }
    let listing = match arguments.target {
        Emitted::Ir | Emitted::Cpp => Listing::Ir,
        Emitted::Clif => Listing::Clif,
        Emitted::Asm => Listing::Assembly,
    };
    let text = model.listing(listing)?;
    report(&model.check());
    print(text.trim_end())
}
