//! Expressions, statements, equations and arguments. An expression that parses is also checked and evaluated.

#![no_main]

use saltate_fuzz::{show, show_refusal};
use saltate_syntax::{Text, parse_argument, parse_equations, parse_expression, parse_statements};

libfuzzer_sys::fuzz_target!(|string: &str| {
    let text = Text::new("input", string);
    let mut errors = Vec::from_iter(parse_argument(&text).err());
    errors.extend(parse_statements(&text).into_iter().filter_map(|statement| Some(statement.err()?.0)));
    errors.extend(parse_equations(&text).into_iter().filter_map(|equation| Some(equation.err()?.0)));
    match parse_expression(&text).map(|_| saltate::evaluate(string)) {
        Ok(Ok(value)) => assert!(!value.to_string().is_empty()),
        Ok(Err(error)) => show_refusal(error.diagnostics()),
        Err(error) => errors.push(error),
    }
    // Each input shows one, so that every parser's errors get their turn.
    show(errors.chunks(1).nth(string.len() % errors.len().max(1)).unwrap_or_default());
});
