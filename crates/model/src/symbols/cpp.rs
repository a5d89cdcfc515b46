//! The key `cpp` of a function: what its text calls, and the implementation that it becomes.

use std::sync::Arc;

use saltate_check::{Cpp, Function, Implementation};
use saltate_ir::{CppFunction, Type};

/// The built-in functions that C++ lacks under their names here.
pub(super) const NOT_IN_CPP: [&str; 10] =
    ["arccos", "arcsin", "arctan", "clip", "exprel", "poisson", "rand", "randn", "sign", "timestep"];

/// Each unqualified name that C++ text has before a parenthesis, once, but for the function's own and those that it defines.
pub(super) fn cpp_calls<'a>(text: &'a str, own: &str) -> impl Iterator<Item = &'a str> + use<'a> {
    let is_word = |letter: char| letter.is_ascii_alphanumeric() || letter == '_';
    let (mut called, mut defined) = (std::collections::BTreeSet::new(), Vec::new());
    for before in text.split_inclusive('(').filter_map(|piece| piece.strip_suffix('(')).map(str::trim_end) {
        let (rest, name) = before.split_at(before.trim_end_matches(is_word).len());
        if rest.trim_end().ends_with(is_word) && !rest.trim_end().ends_with("return") || name == own {
            defined.push(name);
        } else if !rest.ends_with("::") && !rest.ends_with('.') {
            called.insert(name);
        }
    }
    called.into_iter().filter(move |name| !defined.contains(name))
}

/// The `cpp` key: code that defines the function, or one expression in its arguments.
pub(super) fn cpp_implementation(
    function: &Function,
    text: &str,
    dependencies: Vec<(String, Arc<Function>)>,
) -> Implementation {
    let (name, text) = (function.name.clone(), text.to_owned());
    let parameters: Vec<String> = function.parameters.iter().map(|parameter| parameter.name.clone()).collect();
    let type_name = |ty: Type| match ty {
        Type::Boolean => "bool",
        Type::Integer => "int64_t",
        Type::Float => "double",
    };
    Implementation::Dynamic(Arc::new(move |caller| {
        let (symbol, support) = if text.contains('{') {
            (name.clone(), text.clone())
        } else {
            let declare = |(name, ty): (&String, &Type)| format!("[[maybe_unused]] {} {name}", type_name(*ty));
            let parameters: Vec<String> = parameters.iter().zip(caller.argument_types).map(declare).collect();
            let (symbol, result) = (format!("{name}_expression"), type_name(caller.result_type));
            // The empty line takes up a final backslash.
            let support = format!(
                "static inline {result} {symbol}({}) {{\n    return\n{text}\n\n    ;\n}}\n",
                parameters.join(", ")
            );
            (symbol, support)
        };
        let function = CppFunction { symbol, support, ..CppFunction::default() };
        Implementation::Cpp(Arc::new(Cpp { function, dependencies: dependencies.clone(), takes_element: false }))
    }))
}
