//! Large and deep texts, on the stack of an ordinary thread.

use saltate_nmodl::{Fix, Unit, check_text};

use crate::{verdict, with_statements};

fn on_small_stack(statements: String) -> String {
    let check = move || verdict(&with_statements(&statements));
    std::thread::Builder::new().stack_size(2 << 20).spawn(check).unwrap().join().unwrap()
}

#[test]
fn nesting_is_refused_past_64_levels() {
    for (start, open, core, close) in
        [("p = ", "(", "p", ")"), ("p = ", "exp(", "p", ")"), ("", "if (p) {", "", "}"), ("", "{", "", "}")]
    {
        let nested = |depth| on_small_stack(format!("{start}{}{core}{}", open.repeat(depth), close.repeat(depth)));
        assert_eq!([nested(63), nested(64), nested(5000)], ["", "limit@2", "limit@2"], "{open}");
    }
    assert_eq!(on_small_stack(format!("p = {}", "q[INT(".repeat(5000))), "limit@2");
}

#[test]
fn chains_of_any_length_are_checked() {
    assert_eq!(on_small_stack(format!("u = {}w", "u + ".repeat(100_000))), "factor(1000)@2");
    for (start, link, end) in [("p = ", "p^", "p"), ("u = ", "-", "u"), ("", "if (p) {} else ", "{}")] {
        assert_eq!(on_small_stack(format!("{start}{}{end}", link.repeat(20_000))), "", "{link}");
    }
}

#[test]
fn extreme_units_are_errors() {
    assert_eq!(verdict(&with_statements("u = (u^2000000000)^2000000000")), "limit@2");
    assert_eq!(verdict(&with_statements("u = (0)*u")), "unit@2");
}

#[test]
fn floods_are_cut_short() {
    let diagnostics = check_text("m.mod", &with_statements(&"u = tau\n".repeat(600)));
    assert_eq!((diagnostics.len(), diagnostics[500].message()), (501, "100 more errors and warnings are left out"));
    assert!(verdict(&with_statements(&"u = = 1\n".repeat(600))).ends_with("syntax@101 limit@101"));
    assert_eq!(verdict(&" ".repeat((4 << 20) + 1)), "limit@0");
}

#[test]
fn includes_that_multiply_are_refused() {
    let folder = tempfile::tempdir().unwrap();
    for level in 0..15 {
        let text = if level < 14 { format!("INCLUDE \"{}\"", level + 1).repeat(9) } else { String::new() };
        std::fs::write(folder.path().join(level.to_string()), text).unwrap();
    }
    assert_eq!(crate::brief(&saltate_nmodl::check_file(folder.path().join("0"))), "limit@1");
}

// Callers check files in parallel.
const _: fn(Fix, Unit) -> Box<dyn Send + Sync> = |fix, unit| Box::new((fix, unit));
