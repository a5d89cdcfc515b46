//! Kernels on the caller's own arrays.

use ndarray::{Array2, array, s};
use saltate::diagnostics::Kind;
use saltate::kernel::{Storage, Variable};
use saltate::units::{mV, ms};
use saltate::{Kernel, Method, Target};

use crate::{QUICK, assert_close, assert_refused};

#[test]
fn every_storage_is_read_and_written_with_wide_arithmetic() {
    let description = Kernel::builder()
        .variable(Variable::new("x", "1").stored_as(Storage::F32))
        .variable(Variable::new("k", "integer").stored_as(Storage::I32))
        .state("n", "integer")
        .state("odd", "boolean")
        .statements("x = (x + 1e10) - 1e10; n = k*k; k += 1; odd = k % 2 == 1");
    for target in Target::available() {
        let (mut x, mut k, mut n, mut odd) = ([0.5_f32, 2.0], [100_000, 3], [0_i64; 2], [false, true]);
        let kernel = description.compile(target).unwrap();
        let call = kernel.call().with("x", &mut x).unwrap().with("k", &mut k).unwrap().with("n", &mut n).unwrap();
        call.with("odd", &mut odd).unwrap().run().unwrap();
        assert_eq!((x, k, n, odd), ([0.5, 2.0], [100_001, 4], [10_000_000_000, 9], [true, false]), "{target}");
    }
}

#[test]
fn a_run_covers_all_a_range_or_a_list_and_selects_in_that_order() {
    for target in QUICK {
        let description =
            Kernel::builder().state("v", "1").parameter("by", "1").statements("v += by").condition("v > 1");
        let (kernel, mut v) = (description.compile(target).unwrap(), vec![0.0; 4]);
        let mut call = kernel.call().with("v", &mut v).unwrap().with("by", 1).unwrap();
        assert!(call.run_on(1..3).unwrap().is_empty());
        assert_eq!(call.run_on(&[3, 2, 3]).unwrap(), [2, 3]);
        call.set("by", -0.5).unwrap();
        assert_eq!(call.run().unwrap(), [2, 3]);
        assert_eq!(call.get::<f64>("v").unwrap(), [-0.5, 0.5, 1.5, 1.5]);
    }
}

#[test]
fn views_of_any_layout_are_written_in_place() {
    let kernel =
        Kernel::builder().state("a", "1").input("b", "1").statements("a += b + i").compile(Target::Jit).unwrap();
    let (mut a, b) = (Array2::<f64>::zeros((3, 2)), array![10.0, 20.0, 30.0]);
    kernel.call().with("a", a.column_mut(1)).unwrap().with("b", b.slice(s![..;-1])).unwrap().run().unwrap();
    assert_eq!(a, array![[0.0, 30.0], [0.0, 21.0], [0.0, 12.0]]);
}

#[test]
fn equations_advance_with_a_fixed_or_a_given_time_step() {
    let equations =
        Kernel::builder().equations("dv/dt = (t/ms*mV - v)/tau : volt (unless refractory)").parameter("tau", "second");
    let equations = equations.input("not_refractory", "boolean").method(Method::Euler);
    let fixed = equations.clone().dt(1.0 * ms).compile(Target::Jit).unwrap();
    let given = equations.parameter("dt", "second").parameter("t", "second").compile(Target::Ndarray).unwrap();
    for mut call in [fixed.call(), given.call().with("dt", 1.0 * ms).unwrap().with("t", 3.0 * ms).unwrap()] {
        call.set_step(3);
        let v = Box::leak(Box::new(array![1.0, 1.0] * mV));
        call =
            call.with("v", v).unwrap().with("tau", 2.0 * ms).unwrap().with("not_refractory", &[true, false]).unwrap();
        call.run().unwrap();
        assert_close(call.get("v").unwrap(), &[2e-3, 1e-3], 1e-15);
    }
}

#[test]
fn each_run_draws_anew_and_a_step_can_be_repeated() {
    let kernel = Kernel::builder().expression("rand()").compile(Target::Jit).unwrap();
    let mut call = kernel.call().with_result(Box::leak(Box::new([0.0; 4]))).unwrap();
    let mut draw = |step: Option<u64>| {
        step.into_iter().for_each(|step| call.set_step(step));
        call.evaluate().unwrap().iter_si().collect::<Vec<_>>()
    };
    let (first, second, again) = (draw(None), draw(None), draw(Some(0)));
    assert!(first != second && first == again);
}

#[test]
fn whatever_does_not_fit_is_refused_before_anything_is_written() {
    let kernel = Kernel::builder()
        .input("j", "integer")
        .input("w", "volt")
        .variable(Variable::new("v", "volt").through("j"))
        .parameter("gain", "integer")
        .statements("v += gain*w")
        .compile(Target::Jit)
        .unwrap();
    assert_refused(kernel.call().with("W", &[1.0]), Kind::Name, "did you mean `w`");
    assert_refused(kernel.call().with("w", &(array![1.0] * ms)), Kind::Unit, "in volt");
    assert_refused(kernel.call().with("w", &[1.0_f32]), Kind::Type, "f32");
    assert_refused(kernel.call().with("w", 1.0), Kind::Model, "needs an array");
    assert_refused(kernel.call().with("v", &[1.0]), Kind::Type, "mutably");
    assert_refused(kernel.call().with("gain", 1.5), Kind::Type, "1.5");
    assert_refused(kernel.call().with("gain", &[1_i64, 2]), Kind::Model, "one value");
    assert_refused(kernel.call().run(), Kind::Model, "no values");
    assert_refused(kernel.call().evaluate(), Kind::Model, "no expression");

    let (mut v, mut j) = ([0.0; 2], [0_i64, 1]);
    let mut call = kernel.call().with("v", &mut v).unwrap().with("j", &mut j).unwrap().with("gain", 1).unwrap();
    call.set("w", &[1.0; 3]).unwrap();
    assert_refused(call.run(), Kind::Model, "has 3 values, but `j` has 2");
    call.set("w", &[1.0; 2]).unwrap();
    assert_refused(call.run_on(1..3), Kind::Model, "no element 2");
    assert_refused(call.run_on(&[0, -1]), Kind::Model, "no element -1");
    for outside in [2, -1] {
        call.get_mut::<i64>("j").unwrap()[1] = outside;
        assert_refused(call.run(), Kind::Model, &format!("`j` is {outside} at 1"));
    }
    assert_eq!(call.get::<f64>("v").unwrap(), [0.0; 2]);
}

#[test]
fn mistakes_in_the_description_are_errors() {
    let compile = |description: saltate::kernel::KernelBuilder| description.compile(Target::Ndarray);
    let through = |name: &str, index: &str| Variable::new(name, "integer").through(index);
    assert_refused(compile(Kernel::builder().input("v", "mV")), Kind::Unit, "write `volt`");
    assert_refused(compile(Kernel::builder().input("v", "1").statements("v = 1")), Kind::Model, "read-only");
    assert_refused(
        compile(Kernel::builder().state("j", "integer").variable(through("v", "j")).statements("j = 1")),
        Kind::Model,
        "read-only",
    );
    assert_refused(
        compile(Kernel::builder().variable(through("a", "b")).variable(through("b", "a"))),
        Kind::Limit,
        "itself",
    );
    assert_refused(
        compile(Kernel::builder().variable(Variable::new("v", "volt").stored_as(Storage::I32))),
        Kind::Type,
        "i32",
    );
    assert_refused(compile(Kernel::builder().equations("dv/dt = -v/ms : 1")), Kind::Model, "time step");
    assert_refused(compile(Kernel::builder().input("exp", "1")), Kind::Name, "built-in function");
}

#[test]
fn a_kernel_as_cpp_text_builds_in_a_hosts_program() {
    let description = Kernel::builder()
        .state("v", "volt")
        .parameter("tau", "second")
        .statements("v *= exp(-ms/tau)")
        .condition("v < mV");
    let source = description.to_cpp("decay").unwrap();
    let host = "#include <cstdio>\nint main() { double v[] = {1, 0.002}, tau = 0.001; uint32_t low[2];
        auto count = decay(0, 2, v, &tau, low); std::printf(\"%.6f %d %d\", v[0], int(count), int(low[0])); }";
    let folder = tempfile::tempdir().unwrap();
    std::fs::write(folder.path().join("host.cpp"), format!("{}\n{host}", source.text)).unwrap();
    let build = std::process::Command::new("c++")
        .args(["-std=c++17", "-Wall", "-Werror", "host.cpp"])
        .current_dir(&folder)
        .status();
    assert!(source.text.contains(&source.signature) && build.unwrap().success());
    assert_eq!(std::process::Command::new(folder.path().join("a.out")).output().unwrap().stdout, b"0.367879 1 1");
}

#[test]
fn a_declaration_must_agree_with_the_equations() {
    let declared = |unit| Kernel::builder().state("v", unit).equations("v : volt").compile(Target::Ndarray);
    assert!(declared("volt").is_ok());
    assert_refused(declared("amp"), Kind::Unit, "another unit");
}

#[test]
fn arrays_of_several_axes_must_have_one_shape() {
    let kernel = Kernel::builder().input("a", "1").input("b", "1").expression("a - b").compile(Target::Jit).unwrap();
    let (a, flat) = (array![[0.0, 1.0, 2.0], [3.0, 4.0, 5.0]], [1.0; 6]);
    let mut call = kernel.call().with("a", &a).unwrap().with("b", a.t()).unwrap();
    assert_refused(call.evaluate(), Kind::Model, "`b` has the shape [3, 2], but `a` has [2, 3]");
    call.set_at(1, &flat).unwrap();
    assert_eq!(call.evaluate().unwrap().into_quantity().si().to_vec(), [-1.0, 0.0, 1.0, 2.0, 3.0, 4.0]);
    let mut result = Array2::<f64>::zeros((3, 2));
    assert_refused(call.with_result(&mut result).unwrap().run(), Kind::Model, "the result has the shape");
}

#[test]
fn kernels_share_their_draws_only_if_they_are_equal_or_have_one_name() {
    let draw = |description: saltate::kernel::KernelBuilder| {
        description.compile(Target::Ndarray).unwrap().call().evaluate().unwrap().iter_si().next().unwrap()
    };
    let (one, other) = (Kernel::builder().expression("rand()"), Kernel::builder().expression("1*rand()"));
    assert_eq!(draw(one.clone()), draw(one.clone()));
    assert_ne!(draw(one.clone()), draw(other.clone()));
    assert_ne!(draw(one.clone().constant("a", 1)), draw(one.clone().constant("a", 2)));
    assert_ne!(draw(one.clone().name("a")), draw(one.clone().name("b")));
    assert_eq!(draw(one.name("a")), draw(other.name("a")));
}

#[test]
fn a_hidden_name_gets_one_warning() {
    let with = |name: &str| Kernel::builder().constant(name, 2).expression(name);
    for (description, words) in [
        (with("i"), "`i` is the element's index"),
        (with("t").dt(1.0 * ms), "`t` is the time"),
        (with("t_in_timesteps"), "`t_in_timesteps` is the number"),
        (with("a").input("a", "1"), "`a` is a variable"),
        (with("a").equations("a : 1"), "`a` is a variable"),
        (with("xi").equations("dv/dt = xi/sqrt(ms) : 1").dt(1.0 * ms), "`xi` is a noise"),
        (with("e"), "in this kernel it means the constant"),
        (Kernel::builder().function(saltate::Function::choice("i").unwrap()), "the function of that name"),
        (Kernel::builder().parameter("dt", "second").dt(1.0 * ms), "`dt` is a variable"),
    ] {
        let kernel = description.compile(Target::Ndarray).unwrap();
        assert!(matches!(kernel.warnings(), [only] if only.message().contains(words)), "{:?}", kernel.warnings());
    }
    for name in ["t", "N", "j"] {
        assert_eq!(with(name).compile(Target::Ndarray).unwrap().warnings(), []);
    }
}
