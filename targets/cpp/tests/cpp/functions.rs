//! Functions that are written in C++.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::sync::Arc;

use saltate_cpp::{Project, ProjectSettings, RunError, RunSettings};
use saltate_ir::{
    Build, Builder, Callee, CalleeCode, CppDependency, CppFunction, Fault, Kernel, Math1, Math2, Op, Scalar, Scratch,
    Storage, Table, Target, Type, Usage, Value,
};
use saltate_kernel_tests::{Column, Run, Span, array};
use saltate_plan::{Action, Extent, Over};
use tempfile::tempdir;

use crate::network::Draft;
use crate::{quietly, toolchain};

pub fn text(name: &str, support: &str) -> CppFunction {
    CppFunction { name: name.into(), symbol: name.into(), support: support.into(), ..CppFunction::default() }
}

/// A stateless function from a float to a float.
pub fn callee(code: CppFunction) -> Callee {
    let (name, parameters) = (code.name.clone(), vec![("x".into(), Type::Float)]);
    let code = CalleeCode::Cpp(Arc::new(code));
    Callee { name, parameters, result: Type::Float, stateful: false, takes_element: false, code }
}

pub fn dependency(alias: &str, arity: usize, build: impl FnOnce(&mut Builder, Vec<Value>) -> Value) -> CppDependency {
    let mut b = Builder::new();
    let element = b.push(Op::Element);
    let arguments = (0..arity).map(|at| b.load(&array(at, Storage::F64), element)).collect();
    let result = build(&mut b, arguments);
    b.store(&array(arity, Storage::F64), element, result);
    CppDependency { alias: alias.into(), parameters: vec![Type::Float; arity], body: b.finish(alias, Usage::default()) }
}

fn needing(alias: &str, code: CppFunction) -> CppDependency {
    dependency(alias, 1, |b, x| b.call(&Arc::new(callee(code)), x))
}

/// Applies a function to array 0, in place.
pub fn applying(name: &str, callee: Callee) -> Kernel {
    let (mut b, mut x) = (Builder::new(), array(0, Storage::F64));
    x.name = "volts".into();
    let element = b.push(Op::Element);
    let argument = b.load(&x, element);
    let result = b.call(&Arc::new(callee), vec![argument]);
    let result = b.cast(result, Type::Float);
    b.store(&x, element, result);
    b.finish(name, Usage::default())
}

fn on(span: Span) -> Run {
    Run::new(vec![Column::new(Storage::F64, 0..4)], span)
}

fn values(run: &Run) -> [f64; 4] {
    [0, 1, 2, 3].map(|at| run.columns[0].get(at).unwrap().to_f64())
}

/// What each function makes of 0, 1, 2 and 3, each in a kernel of its own.
fn results<const N: usize>(callees: [Callee; N]) -> Result<[[f64; 4]; N], Fault> {
    let kernels: Vec<Kernel> =
        callees.into_iter().enumerate().map(|(at, it)| applying(&format!("k{at}"), it)).collect();
    let code = toolchain().compile(&kernels)?;
    let mut all = [[0.0; 4]; N];
    for (kernel, result) in all.iter_mut().enumerate() {
        let mut run = on(Span::Range(0..4));
        run.apply(&*code, kernel, &mut Scratch::default())?;
        *result = values(&run);
    }
    Ok(all)
}

fn assert_blames(fault: &Fault, function: &str, words: &str) {
    assert!(fault.function() == Some(function) && fault.message().contains(words), "{fault:?}");
}

#[test]
fn text_may_be_support_or_macros_or_nothing_under_another_name() {
    let macros = "#define volts 2\n#define double_it(x) (volts * (x))\n#define i\n#define gamma oops".into();
    let got = results([
        callee(text("gamma", "#include <vector>\ndouble gamma(double x) { return std::vector{x, 7.0}[0] + 1; }")),
        callee(CppFunction { macros, ..text("double_it", "") }),
        callee(CppFunction { symbol: "std::sqrt".into(), ..text("new", "") }),
        Callee { result: Type::Integer, ..callee(text("whole", "double whole(double x) { return 3 / x; }")) },
    ]);
    let roots = [0.0, 1.0, 2.0, 3.0].map(f64::sqrt);
    assert_eq!(got, Ok([[1.0, 2.0, 3.0, 4.0], [0.0, 2.0, 4.0, 6.0], roots, [i64::MIN as f64, 3.0, 1.0, 1.0]]));
}

#[test]
fn support_is_emitted_once_and_dependencies_come_along_under_their_aliases() {
    let count = || text("count", "double count(double) { static int calls = 0; return ++calls; }");
    let stateful = |code| Callee { stateful: true, ..callee(code) };
    let middle = CppFunction {
        dependencies: vec![needing("tally", count()), dependency("exp", 1, |b, x| b.add(x[0], x[0]))],
        ..text("middle", "double middle(double x) { return exp(tally(x)); }")
    };
    let top = CppFunction {
        dependencies: vec![needing("inner", middle)],
        ..text("top", "double top(double x) { return -inner(x); }")
    };
    let callees = [stateful(top), stateful(count()), stateful(count())];
    let wanted = Ok([[-2.0, -4.0, -6.0, -8.0], [5.0, 6.0, 7.0, 8.0], [9.0, 10.0, 11.0, 12.0]]);
    // Code that is alive already shares no state with the next.
    let alive = toolchain().compile(
        &callees.iter().enumerate().map(|(at, it)| applying(&format!("k{at}"), it.clone())).collect::<Vec<_>>(),
    );
    on(Span::Range(0..4)).apply(alive.as_deref().unwrap(), 1, &mut Scratch::default()).unwrap();
    assert_eq!(results(callees), wanted);
}

#[test]
fn a_function_sees_only_the_elements_concerned() {
    let code =
        text("mark", "double mark(double, int64_t element) { static int calls; return 100 * ++calls + element; }");
    let kernel = applying("k", Callee { stateful: true, takes_element: true, ..callee(code) });
    let mut run = on(Span::List(vec![3, 1]));
    run.apply(&*toolchain().compile(&[kernel]).unwrap(), 0, &mut Scratch::default()).unwrap();
    assert_eq!(values(&run), [0.0, 201.0, 2.0, 103.0]);
}

#[test]
fn each_draw_in_a_text_is_fresh_and_keyed_by_seed_step_and_element() {
    let rand = dependency("rand", 0, |b, _| {
        let [seed, step, element] = [Op::Seed, Op::Step, Op::Element].map(|op| b.push(op));
        let key = b.math2(Math2::Random, seed, step);
        let bits = b.math2(Math2::Random, key, element);
        b.math1(Math1::Uniform, bits)
    });
    let one = CppFunction { dependencies: vec![rand], ..text("one", "double one(double) { return rand(); }") };
    let support = "double noisy(double x) { const double first = draw(x); return first - draw(x); }";
    let noisy = CppFunction { dependencies: vec![needing("draw", one)], ..text("noisy", support) };
    let noisy = Callee { stateful: true, ..callee(noisy) };
    let code = toolchain().compile(&[applying("a", noisy.clone()), applying("b", noisy)]).unwrap();
    let draws = |kernel, seed, step, span| {
        let mut run = Run { seed, step, ..on(span) };
        run.apply(&*code, kernel, &mut Scratch::default()).unwrap();
        values(&run)
    };
    let all = || Span::Range(0..4);
    assert_eq!(draws(0, 1, 1, all()), draws(0, 1, 1, Span::List(vec![3, 0, 2, 1])));
    let mut drawn =
        [draws(0, 1, 1, all()), draws(1, 1, 1, all()), draws(0, 2, 1, all()), draws(0, 1, 2, all())].concat();
    drawn.sort_by(f64::total_cmp);
    assert!(drawn.is_sorted_by(|a, b| a < b) && drawn.iter().all(|it| *it != 0.0 && it.abs() < 1.0), "{drawn:?}");
}

#[test]
fn functions_of_one_name_keep_their_own_texts_and_tables() {
    let dynamic = |offset: u32, first: f64, length: usize| {
        let tables =
            vec![Arc::new(Table { name: "values".into(), values: (0..length).map(|at| first + at as f64).collect() })];
        callee(CppFunction {
            tables,
            ..text("f", &format!("double f(double x) {{ return values[int(x) + {offset}]; }}"))
        })
    };
    let got = results([dynamic(0, 10.0, 4), dynamic(0, 20.0, 4), dynamic(5000, 0.5, 5004)]);
    assert_eq!(got, Ok([[10.0, 11.0, 12.0, 13.0], [20.0, 21.0, 22.0, 23.0], [5000.5, 5001.5, 5002.5, 5003.5]]));
}

/// `x*2 + 100 + 30`, by way of a shared C library, a C source, headers and a macro, which are made in a folder.
pub fn needing_files(folder: &Path) -> Arc<Callee> {
    for (path, text) in [
        ("include/twice.h", "extern \"C\" double twice(double);\nextern \"C\" double shift(double);\n#define MORE 30"),
        ("twice.c", "double twice(double x) { return 2 * x; }"),
        ("c/shift.c", "#include \"beside.h\"\ndouble shift(double new) { return new + BESIDE; }"),
        ("c/beside.h", "#define BESIDE SHIFT"),
    ] {
        fs::create_dir_all(folder.join(path).parent().unwrap()).unwrap();
        fs::write(folder.join(path), text).unwrap();
    }
    quietly(Command::new("cc").current_dir(folder).args(["-shared", "-fPIC", "twice.c", "-o", "libtwice.so"]));
    let inner = Build {
        headers: vec!["\"twice.h\"".into()],
        libraries: vec!["twice".into()],
        include_directories: vec![folder.join("include")],
        library_directories: vec![folder.into()],
        runtime_directories: vec![folder.into()],
        sources: vec![folder.join("c/shift.c")],
        ..Build::default()
    };
    let outer = Build {
        sources: vec![folder.join("c/shift.c")],
        defines: vec![("SHIFT".into(), "(99 + sizeof \"\")".into())],
        ..Build::default()
    };
    Arc::new(callee(CppFunction {
        build: outer,
        dependencies: vec![needing("doubled", CppFunction { build: inner, ..text("twice", "") })],
        ..text("outer", "double outer(double x) { return shift(doubled(x)) + MORE; }")
    }))
}

#[test]
fn build_requests_are_merged_and_a_changed_header_is_noticed() {
    let folder = tempdir().unwrap();
    let function = Arc::unwrap_or_clone(needing_files(folder.path()));
    assert_eq!(results([function.clone()]), Ok([[130.0, 132.0, 134.0, 136.0]]));
    fs::write(folder.path().join("c/beside.h"), "#define BESIDE 0").unwrap();
    assert_eq!(results([function]), Ok([[30.0, 32.0, 34.0, 36.0]]));
}

#[test]
fn a_fault_is_laid_at_its_function() {
    let fine = || callee(text("fine", "double fine(double x) { return x; }"));
    let with = |build: Build| callee(CppFunction { build, ..text("f", "double f(double x) { return x; }") });
    let define = |value: &str| with(Build { defines: vec![("A".into(), value.into())], ..Build::default() });
    let rust = Callee { code: CalleeCode::Scalar(Arc::new(|_| Ok(Scalar::Float(0.0)))), ..with(Build::default()) };
    for (first, second, words) in [
        (fine(), rust, "no implementation in C++"),
        (fine(), callee(text("f", "double f(double x) { return no_such_name; }")), "no_such_name"),
        (fine(), callee(text("f", "extern \"C\" double f(double);")), "cannot be linked"),
        (fine(), with(Build { libraries: vec!["no_such_library".into()], ..Build::default() }), "no_such_library"),
        (fine(), with(Build { libraries: vec!["m; rm".into()], ..Build::default() }), "is not a name"),
        (fine(), with(Build { headers: vec!["<a>\nint x;".into()], ..Build::default() }), "is not a file's name"),
        (fine(), with(Build { sources: vec!["no-such-file.c".into()], ..Build::default() }), "cannot read"),
        (define("1"), define("2"), "defines `A`"),
    ] {
        assert_blames(&results([first, second]).unwrap_err(), "f", words);
    }
}

#[test]
fn what_a_function_throws_is_an_error() {
    let support =
        "#include <stdexcept>\ndouble f(double x) { if (x > 1) throw std::domain_error(\"too \\\"large\"); return x; }";
    let function = callee(text("f", support));
    assert_blames(&results([function.clone()]).unwrap_err(), "f", "`f` failed: too \"large");

    let mut draft = Draft::new();
    let part = draft.group("P", 50_000);
    let column = draft.filled(part, Extent::Each, 2.0);
    assert_eq!(column.id.index(), 0);
    let kernel = draft.0.kernels.push(applying("k", function));
    draft.task(Action::Run { kernel, part, over: Over::All });
    let program = toolchain().build(&Project::new(&draft.0, &ProjectSettings::default()).unwrap()).unwrap();
    let outcome = program.run(tempdir().unwrap().path(), &RunSettings { seed: 0, steps: 1, threads: 2 });
    assert_eq!(outcome, Err(RunError::Fault(Fault::in_function("f", "`f` failed: too \"large"))));
}
