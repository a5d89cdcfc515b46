//! What a project keeps of the model that it was made from.

use saltate_ir::Scalar;
use serde_json::{Map, Value};

use crate::code::{Names, Writer, cell_type, comment, literal, string_literal};

/// Where a project came from. None of it changes a result.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Provenance {
    /// The text of the model file.
    pub source: String,
    /// The constants that are folded into the kernels.
    pub constants: Vec<Constant>,
    /// The members of `run.json` that are the same in every run.
    pub summary: Map<String, Value>,
    /// The compiler's warnings, with which those in `run.json` begin.
    pub warnings: Vec<String>,
}

/// A constant of the model.
#[derive(Clone, Debug, PartialEq)]
pub struct Constant {
    /// Its name, after that of its part and a dot if it has one.
    pub name: String,
    /// Its value in SI units.
    pub value: Scalar,
    /// Its expression and its unit.
    pub definition: String,
}

impl Provenance {
    /// The text of `model/constants.hpp`.
    pub(super) fn constants_header(&self) -> String {
        let (mut names, mut inside) = (Names::default(), Writer::default());
        for Constant { name, value, definition } in &self.constants {
            let (ty, identifier) = (cell_type(saltate_ir::Storage::of(value.ty())), names.fresh(name));
            let note = comment(&format!("{name} = {definition}"));
            inside.line(format!("inline const {ty} {identifier} = {};  {note}", literal(*value)));
        }
        let mut out = Writer::default();
        out.line("// The model's constants in SI units, for reference and for code of your own. The kernels have them");
        out.line("// folded in: to change one, change the model and emit it again.");
        out.lines("#pragma once\n\n#include \"../saltate/core.hpp\"");
        out.namespace("model::constants", &inside.finish());
        out.finish()
    }

    /// The text of `model/provenance.cpp`.
    pub(super) fn source_file(&self) -> String {
        let mut members = String::new();
        for (key, value) in &self.summary {
            let value = format!("{value:#}").replace('\n', "\n  ");
            members += &format!("  {}: {value},\n", Value::from(key.as_str()));
        }
        let mut inside = Writer::default();
        inside.line("const char fixed_summary[] = \"\"");
        // The model's text is one string of JSON, which reads best with its own line breaks.
        for line in members.split_inclusive('\n').flat_map(|line| line.split_inclusive("\\n")) {
            inside.line(format!("    {}", string_literal(line)));
        }
        inside.line("    ;\n");
        inside.open("const char* const compiler_warnings[] =");
        self.warnings.iter().for_each(|warning| inside.line(format!("{},", string_literal(warning))));
        inside.line("nullptr,");
        inside.close_with("};");

        let mut out = Writer::default();
        out.line("// What `run.json` says of the model, so that results can be traced back to it.");
        out.line("#include \"../saltate/runtime.hpp\"");
        out.namespace("saltate", &inside.finish());
        out.finish()
    }
}
