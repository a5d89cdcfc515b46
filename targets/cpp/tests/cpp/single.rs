//! Single kernels in a host's own program.

use std::fs;
use std::process::Command;
use std::sync::Arc;

use saltate_cpp::kernel_source;
use saltate_ir::{ArrayDecl, Builder, Comparison, CppFunction, Kernel, Math1, Op, Rare, Storage, Table, Usage};
use saltate_kernel_tests::array;
use tempfile::tempdir;

use crate::functions::{applying, callee, dependency, text};
use crate::network::AWKWARD_NAMES;
use crate::quietly;

fn named(position: usize, name: &str, storage: Storage) -> ArrayDecl {
    ArrayDecl { name: name.into(), ..array(position, storage) }
}

/// `v = exp(v)*gain - 1`, which selects where `v > 1`.
fn update() -> Kernel {
    let (mut b, v, gain) = (Builder::new(), named(0, "v", Storage::F64), named(1, "gain", Storage::F32));
    let (i, first, one) = (b.push(Op::Element), b.constant(0), b.constant(1.0));
    let (old, gain) = (b.load(&v, i), b.load(&gain, first));
    let grown = b.math1(Math1::Exp, old);
    let product = b.multiply(grown, gain);
    let new = b.subtract(product, one);
    let store = b.store(&v, i, new);
    b.note(store, None, "v = exp(v)*gain - 1");
    let fires = b.compare(Comparison::Less, one, new);
    b.select_elements(fires);
    b.finish("update", Usage::default())
}

/// Fills an array of each awkward name with Poisson numbers.
fn awkward() -> Kernel {
    let mut b = Builder::new();
    let table = Arc::new(Table { name: "stdin".into(), values: vec![30.0] });
    let (i, seed, guard) = (b.push(Op::Element), b.push(Op::Seed), b.constant(true));
    let mean = b.lookup(&table, i);
    let number = b.push(Op::Rare { function: Rare::Poisson, guard, arguments: [mean, seed] });
    AWKWARD_NAMES.iter().enumerate().for_each(|(at, name)| _ = b.store(&named(at, name, Storage::I64), i, number));
    b.finish("awkward", Usage::default())
}

#[test]
fn the_code_reads_as_the_model_does() {
    let source = kernel_source(&update(), "update").unwrap();
    let signature = "int64_t update(int64_t begin, int64_t end, double* v, const float* gain, uint32_t* selected)";
    assert_eq!(source.signature, signature);
    let lines: Vec<&str> = source.text.lines().map(str::trim).collect();
    let wanted = ["// v = exp(v)*gain - 1", "const double v_new = gain_2 * saltate::exp(v[i]) - 1.0;", "v[i] = v_new;"];
    assert!(lines.windows(3).any(|window| window == wanted), "{:#?}", &lines[lines.len() - 45..]);
    assert!(!source.text.contains("arctan"));
    assert!(kernel_source(&update(), "f() {} void g").is_err() && kernel_source(&update(), "new").is_err());
}

#[test]
fn a_change_of_one_cell_is_one_statement() {
    let (mut b, g, j) = (Builder::new(), named(0, "g", Storage::F64), named(1, "j", Storage::U32));
    let (i, step) = (b.push(Op::Element), b.constant(-0.5));
    let target = b.load(&j, i);
    let old = b.load(&g, target);
    let new = b.add(old, step);
    b.store(&g, target, new);
    let text = kernel_source(&b.finish("inhibit", Usage::default()), "inhibit").unwrap().text;
    assert!(text.lines().any(|line| line.trim() == "g[j[i]] -= 0.5;"), "{text}");
}

#[test]
#[cfg(target_arch = "x86_64")]
fn the_compiler_reports_that_a_loop_with_exp_vectorises() {
    let (folder, text) = (tempdir().unwrap(), kernel_source(&update(), "update").unwrap().text);
    fs::write(folder.path().join("update.cpp"), &text).unwrap();
    let compiler = std::env::var("CXX").unwrap_or("c++".into());
    let is_clang = quietly(Command::new(&compiler).arg("--version")).contains("clang");
    let mut command = Command::new(compiler);
    command.args("-std=c++17 -O3 -march=x86-64-v3 -fno-math-errno -fno-trapping-math -c update.cpp".split(' '));
    command.arg(if is_clang { "-Rpass=loop-vectorize" } else { "-fopt-info-vec-optimized" });
    let report = String::from_utf8(command.current_dir(&folder).output().unwrap().stderr).unwrap();
    let place = format!("update.cpp:{}:", 2 + text.lines().position(|it| it.trim() == "SALTATE_INDEPENDENT").unwrap());
    assert!(report.lines().any(|line| line.starts_with(&place) && line.contains("vectorized")), "{report}");
}

#[test]
fn an_integer_division_gets_a_scalar_loop_of_its_own() {
    let (mut b, v) = (Builder::new(), named(0, "v", Storage::F64));
    let (i, seven) = (b.push(Op::Element), b.constant(7));
    let phase = b.binary(saltate_ir::Binary::Modulo, i, seven);
    let phase = b.cast(phase, saltate_ir::Type::Float);
    let new = b.math1(Math1::Exp, phase);
    b.store(&v, i, new);
    let text = kernel_source(&b.finish("phases", Usage::default()), "phases").unwrap().text;
    let (before, vector_loop) = text.rsplit_once("SALTATE_INDEPENDENT").unwrap();
    assert!(before.contains("saltate::remainder(i, 7)") && vector_loop.contains("saltate::exp("), "{vector_loop}");
    assert!(!vector_loop.contains("remainder"), "{vector_loop}");
}

#[test]
fn kernels_share_a_file_with_each_other_and_with_the_hosts_macros() {
    let function = CppFunction {
        dependencies: vec![dependency("twice", 1, |b, x| b.add(x[0], x[0]))],
        ..text("f", "double f(double x) { return twice(x); }")
    };
    let kernels = [(update(), "update"), (awkward(), "awkward"), (applying("apply", callee(function)), "apply")];
    let texts: String = kernels.iter().map(|(kernel, name)| kernel_source(kernel, name).unwrap().text).collect();
    let host = format!(
        "#include <errno.h>\n#include <math.h>\n#include <stdio.h>\n#define gain 1 +\n{texts}
        int main() {{
            double v[70] = {{}};
            v[68] = 1e-9 * (gain 0);
            v[69] = 1;
            const float factor = 1.1f;
            uint32_t selected[70];
            int64_t n[{count}][1];
            const int64_t found = update(0, 70, v, &factor, selected) + update(5, 5, nullptr, nullptr, nullptr);
            apply(69, 70, v);
            awkward(0, 1, {arrays}, 7);
            printf(\"%d %u %.17g %.17g %d\", int(found), selected[0], v[68], v[69], int(n[3][0]));
        }}",
        count = AWKWARD_NAMES.len(),
        arrays = (0..AWKWARD_NAMES.len()).map(|at| format!("n[{at}]")).collect::<Vec<_>>().join(", "),
    );
    let folder = tempdir().unwrap();
    fs::write(folder.path().join("host.cpp"), host).unwrap();
    let compiler = |flags: &[&str]| {
        let mut command = Command::new("c++");
        command
            .current_dir(folder.path())
            .args(["-std=gnu++17", "-Wall", "-Wextra", "host.cpp", "-o", "host"])
            .args(flags);
        command
    };
    // No flag forbids contraction here: the text must.
    quietly(&mut compiler(&["-O2", "-march=native"]));
    let printed = quietly(&mut Command::new(folder.path().join("host")));
    let got: Vec<f64> = printed.split(' ').map(|word| word.parse().unwrap()).collect();
    let new = |v| saltate_ir::math::exp(v) * f64::from(1.1f32) - 1.0;
    assert_eq!(got, [1.0, 69.0, new(1e-9), 2.0 * new(1.0), saltate_ir::math::poisson(30.0, 7) as f64]);

    let refused = compiler(&["-ffast-math", "-E"]).output().unwrap();
    assert!(!refused.status.success() && String::from_utf8_lossy(&refused.stderr).contains("fast-math changes"));
}
