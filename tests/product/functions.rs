//! Functions: their rules, their state, their implementations, timed arrays and binomials.

use std::sync::{Arc, Mutex};

use ndarray::array;
use saltate::diagnostics::Kind;
use saltate::function::{Audience, Cpp, FunctionBuilder, Implementation};
use saltate::kernel::KernelBuilder;
use saltate::units::{mV, ms, nA};
use saltate::{Dimension, Function, Group, Kernel, Method, Model, Scalar, Synapses, Target, Type, Values};

use crate::{QUICK, assert_close, assert_refused, si};

fn of_x(name: &str) -> FunctionBuilder {
    Function::builder(name).argument("x", "1").returns("1")
}

fn using(function: &Function, expression: &str) -> KernelBuilder {
    Kernel::builder().function(function.clone()).expression(expression)
}

/// The values of a kernel's expression for some elements.
fn values(description: &KernelBuilder, target: Target, count: usize) -> Vec<f64> {
    let (kernel, spare) = (description.clone().input("spare", "1").compile(target).unwrap(), vec![0.0; count]);
    kernel.call().with("spare", &spare).unwrap().evaluate().unwrap().into_quantity().si().to_vec()
}

fn constant(value: f64) -> Implementation {
    Implementation::scalar(move |_| Ok(value))
}

/// An implementation that gives its first argument, and the elements that it has been called for.
fn logging() -> (Implementation, Arc<Mutex<Vec<usize>>>) {
    let log = Arc::new(Mutex::new(Vec::new()));
    let seen = log.clone();
    let log_and_pass = move |call: saltate::function::ScalarCall<'_>| {
        seen.lock().unwrap().push(call.element);
        Ok(call.arguments[0])
    };
    (Implementation::scalar(log_and_pass), log)
}

fn cpp(function: FunctionBuilder, text: Cpp) -> Function {
    function.build().unwrap().implement(Audience::Cpp, Implementation::cpp(text)).unwrap()
}

mod rules {
    use super::*;

    #[test]
    fn each_argument_has_a_unit_rule() {
        let pick =
            Function::builder("pick").argument("time", "second").argument_of_any_unit("a").argument_like("b", "a");
        let pick = pick
            .argument("first", "boolean")
            .returns_by(|units| Some(units[1]))
            .body("a*int(first) + b*int(not first)");
        let compile = |call: &str| using(&pick.clone().build().unwrap(), call).compile(Target::Ndarray);
        assert_eq!(compile("pick(ms, nA, 2*nA, True)").unwrap().result().unwrap().dimension, Dimension::AMP);
        assert_refused(compile("pick(mV, nA, nA, True)"), Kind::Unit, "`time` of `pick` must be in second");
        assert_refused(compile("pick(ms, nA, mV, True)"), Kind::Unit, "one unit");
        assert_refused(compile("pick(ms, nA, nA, 1)"), Kind::Type, "boolean");
    }

    #[test]
    fn the_result_needs_a_unit_rule_and_the_body_must_keep_it() {
        let square = Function::builder("square").argument_of_any_unit("x");
        assert_refused(square.clone().body("x*x").build(), Kind::Unit, "no rule");
        let square =
            square.returns_by(|units| units[0].checked_mul(units[0]).filter(|_| units[0] != Dimension::SECOND));
        assert_refused(square.clone().body("x").build(), Kind::Unit, "the result of `square`");
        let square = square.body("x*x").build().unwrap();
        assert_eq!(square.call(&[2.0 * mV]).unwrap(), 4.0 * mV * mV);
        assert_refused(square.call(&[2.0 * ms]), Kind::Unit, "cannot take");
    }

    #[test]
    fn a_declared_type_must_match_exactly() {
        let strict = of_x("strict").of_type(Type::Float).body("x").build().unwrap();
        assert_refused(using(&strict, "strict(1)").compile(Target::Ndarray), Kind::Type, "float, not integer");
        assert_eq!(
            values(&using(&of_x("any").body("x").build().unwrap(), "any(True) + any(2)"), Target::Jit, 1),
            [3.0]
        );
        assert_refused(
            Function::builder("f").argument("k", "volt").of_type(Type::Integer).returns("1").build(),
            Kind::Unit,
            "cannot have a unit",
        );
    }

    #[test]
    fn the_declared_result_type_is_kept() {
        let large =
            Function::builder("large").argument("k", "integer").returns("integer").body("2**53 + k").build().unwrap();
        let half = of_x("half").of_highest_type().body("x//2").build().unwrap();
        let first = |function: &Function, text: &str| {
            using(function, text).compile(Target::Jit).unwrap().call().evaluate().unwrap().iter_si().next().unwrap()
        };
        assert_eq!(first(&large, "large(i + 1) % 2"), Scalar::Integer(1));
        assert_eq!(
            [first(&half, "half(i - 7)"), first(&half, "half(i + 7.0)")],
            [Scalar::Integer(-4), Scalar::Float(3.0)]
        );
    }

    #[test]
    fn calls_are_checked_when_compiling() {
        let f = of_x("f").body("x").build().unwrap();
        for (text, kind, words) in [
            ("f(1, 2)", Kind::Type, "1 argument"),
            ("f + 1", Kind::Type, "not a value"),
            ("f(x=1)", Kind::Syntax, "position"),
        ] {
            assert_refused(using(&f, text).compile(Target::Ndarray), kind, words);
        }
        assert_refused(of_x("sin").build(), Kind::Name, "built-in function");
    }

    #[test]
    fn implementations_see_bare_si_numbers() {
        let gain = Function::builder("gain").argument("v", "volt").returns("amp").build().unwrap();
        let gain = gain
            .implement(Audience::Rust, Implementation::scalar(|call| Ok(call.arguments[0].to_f64() * 1e-6)))
            .unwrap();
        assert_close(&[(gain.call(&[3.0 * mV]).unwrap() / nA).si()], &[3.0], 1e-15);
    }

    #[test]
    fn a_direct_call_checks_units_and_takes_arrays() {
        let clip = Function::builtin("clip").unwrap();
        let clipped =
            clip.call_on(&[(array![-3.0, 1.0, 5.0] * mV).into(), (-1.0 * mV).into(), (2.0 * mV).into()]).unwrap();
        assert!(matches!(clipped, Values::Float(values) if values.in_unit(mV).unwrap() == array![-1.0, 1.0, 2.0]));
        assert_refused(Function::builtin("exp").unwrap().call(&[1.0 * mV]), Kind::Unit, "dimensionless");
    }
}

mod state {
    use super::*;

    #[test]
    fn only_stateless_calls_are_shared_dropped_or_hoisted() {
        for (function, calls) in [(of_x("f"), 1), (of_x("f").stateful(), 15)] {
            for target in QUICK {
                let (implementation, log) = logging();
                let f = function.clone().build().unwrap().implement(Audience::Rust, implementation).unwrap();
                assert_eq!(values(&using(&f, "f(2) + f(2)").statements("unused = f(3)"), target, 5), [4.0; 5]);
                assert_eq!(log.lock().unwrap().len(), calls, "{target}");
            }
        }
    }

    #[test]
    fn each_stateful_call_is_a_draw_of_its_own() {
        let noise = Function::builder("noise").returns("1").body("rand()").build().unwrap();
        for text in ["rand() - rand()", "noise() - noise()"] {
            let mut draws = values(&using(&noise, text), Target::Jit, 50);
            draws.sort_by(f64::total_cmp);
            assert!(draws.array_windows().all(|[a, b]| a < b), "{text}");
        }
    }

    #[test]
    fn an_implementation_can_ask_for_its_elements() {
        let own = Function::builder("own").returns("integer").build().unwrap();
        let over_arrays = Implementation::array(|mut call| {
            call.result.fill_with(|at| call.elements[at]);
            Ok(())
        });
        let own = (own.implement(Target::Jit, Implementation::scalar(|call| Ok(call.element as i64)).with_element()))
            .and_then(|it| it.implement(Target::Ndarray, over_arrays.with_element()))
            .and_then(|it| {
                it.implement(
                    Target::Cpp,
                    Implementation::cpp(Cpp::new("int64_t own(int64_t at) { return at; }")).with_element(),
                )
            });
        for target in Target::available() {
            assert_eq!(values(&using(own.as_ref().unwrap(), "own()"), target, 3), [0.0, 1.0, 2.0]);
        }
    }

    #[test]
    fn a_stateful_subexpression_must_be_constant_over_dt() {
        let model = |flag: &str| {
            let group =
                Group::new("g", 9).equations(&format!("r = rand() : 1 {flag}\n zero : 1")).every_step("zero = r - r");
            Model::new().group(group).compile(Target::Jit)
        };
        assert_refused(model(""), Kind::Model, "constant over dt");
        let mut simulation = model("(constant over dt)").unwrap().start().unwrap();
        simulation.advance(1).unwrap();
        assert!(si(&simulation, "g", "zero") == [0.0; 9] && si(&simulation, "g", "r")[0] > 0.0);
    }

    #[test]
    fn exact_takes_a_function_of_time_only_if_it_is_constant_within_a_step() {
        let exact = |function: FunctionBuilder| {
            let equations =
                Kernel::builder().function(function.build().unwrap()).equations("dv/dt = (f(t) - v)/ms : 1");
            equations.dt(0.1 * ms).method(Method::Exact).compile(Target::Ndarray)
        };
        let f = Function::builder("f").argument("time", "second").returns("1").body("floor(time/ms)");
        assert!(exact(f.clone().constant_over(1.0 * ms)).is_ok());
        for refused in [f.clone(), f.clone().constant_over(0.25 * ms), f.constant_over(1.0 * ms).stateful()] {
            assert_refused(exact(refused), Kind::Model, "within a step");
        }
    }
}

mod implementations {
    use super::*;

    #[test]
    fn the_most_specific_wins_and_more_can_be_added() {
        let on_each = |f: &Function| {
            Target::available().map(|target| values(&using(f, "f(i)"), target, 1)[0]).collect::<Vec<_>>()
        };
        let f = of_x("f").body("1").build().unwrap();
        assert_eq!(on_each(&f), [1.0; 3]);
        let f = f.implement(Audience::Rust, constant(2.0)).unwrap().implement(Target::Ndarray, constant(3.0)).unwrap();
        let f = f.implement(Audience::Cpp, Implementation::cpp(Cpp::new("double f(double) { return 4; }"))).unwrap();
        assert_eq!(on_each(&f), [2.0, 3.0, 4.0]);
        let five = Implementation::like(of_x("five").body("5").build().unwrap());
        assert_eq!(
            on_each(&f.implement(Target::Cpp, five).unwrap().implement(Target::Ndarray, constant(6.0)).unwrap()),
            [2.0, 6.0, 5.0]
        );
    }

    #[test]
    fn no_method_relies_on_a_body_that_a_target_passes_over() {
        let twice = Implementation::scalar(|call| Ok(2.0 * call.arguments[0].to_f64()));
        let f = of_x("f").body("2*x").build().unwrap().implement(Target::Ndarray, twice).unwrap();
        let description = Kernel::builder().function(f).dt(250.0 * ms).equations("dv/dt = -f(v)/second : 1");
        for target in QUICK {
            let mut v = [1.0];
            description.compile(target).unwrap().call().with("v", &mut v).unwrap().run().unwrap();
            assert_eq!(v, [0.5]);
            assert_refused(description.clone().method(Method::Exact).compile(target), Kind::Model, "not linear");
        }
    }

    #[test]
    fn a_missing_or_unavailable_one_is_an_error_that_says_what_there_is() {
        let f = of_x("f").build().unwrap().implement(Target::Ndarray, constant(1.0)).unwrap();
        assert_refused(
            using(&f, "f(1)").compile(Target::Jit),
            Kind::Model,
            "`f` has no implementation for the target `jit`",
        );
        assert_refused(using(&f, "f(1)").compile(Target::Cpp), Kind::Model, "it has one for `ndarray`");
        assert_refused(f.clone().implement(Target::Cpp, constant(1.0)), Kind::Model, "in Rust");
        let f = f.implement(Target::Jit, Implementation::unavailable("no licence")).unwrap();
        assert_refused(using(&f, "f(1)").compile(Target::Jit), Kind::Model, "no licence");
        assert_eq!(values(&using(&f.implement(Audience::Rust, constant(2.0)).unwrap(), "f(1)"), Target::Jit, 1), [2.0]);
    }

    #[test]
    fn the_interpreter_calls_once_with_arrays_and_the_jit_for_each_element() {
        let lengths = Arc::new(Mutex::new(Vec::new()));
        let (seen, (scalar, log)) = (lengths.clone(), logging());
        let over_arrays = Implementation::array(move |mut call| {
            seen.lock().unwrap().push(call.elements.len());
            call.result.fill_with(|at| call.arguments[0].get(at).unwrap());
            Ok(())
        });
        let f = of_x("f")
            .build()
            .unwrap()
            .implement(Target::Ndarray, over_arrays)
            .unwrap()
            .implement(Target::Jit, scalar)
            .unwrap();
        assert_eq!(values(&using(&f, "f(i)"), Target::Ndarray, 5001), values(&using(&f, "f(i)"), Target::Jit, 5001));
        assert_eq!((lengths.lock().unwrap().clone(), log.lock().unwrap().len()), (vec![5001], 5001));
    }

    #[test]
    fn it_is_given_only_the_elements_concerned() {
        for target in QUICK {
            let (implementation, log) = logging();
            let f = of_x("f").build().unwrap().implement(Audience::Rust, implementation.with_element()).unwrap();
            let cells = Group::new("g", 5).equations("v : 1").threshold("i == 3").reset("v = f(v)");
            let synapses = Synapses::new("s", "g", "g").pairs([(0, 0), (3, 1), (3, 1), (4, 0)]).on_pre("v += f(1)");
            Model::new()
                .function(f)
                .group(cells)
                .synapses(synapses)
                .compile(target)
                .unwrap()
                .start()
                .unwrap()
                .advance(1)
                .unwrap();
            assert_eq!(*log.lock().unwrap(), [1, 2, 3], "{target}");
        }
    }

    #[test]
    fn an_error_or_a_panic_comes_back_as_an_error() {
        let failing = Implementation::scalar(|_| Err::<f64, _>("out of range".to_owned()));
        let panicking = Implementation::scalar(|_| -> Result<f64, String> { panic!("out of range") });
        for (implementation, target) in [failing, panicking].iter().flat_map(|it| QUICK.map(|target| (it, target))) {
            let f = of_x("f").build().unwrap().implement(target, implementation.clone()).unwrap();
            assert_refused(using(&f, "f(i)").compile(target).unwrap().call().evaluate(), Kind::Model, "out of range");
        }
    }

    #[test]
    fn cpp_text_may_have_macros_another_name_or_nothing() {
        let scaled = cpp(
            of_x("scaled"),
            Cpp::new("double times(double x) { return FACTOR*x; }").macros("#define FACTOR 3").symbol("times"),
        );
        let root = cpp(of_x("root"), Cpp::new("").symbol("std::cbrt").header("<cmath>"));
        let description = using(&scaled, "scaled(times) + scaled(FACTOR) + root(8 + i)").function(root);
        assert_eq!(values(&description.statements("times = 1 + i; FACTOR = 2 + i"), Target::Cpp, 1), [11.0]);
    }

    #[test]
    fn cpp_text_can_link_a_c_library() {
        let folder = tempfile::tempdir().unwrap();
        std::fs::write(folder.path().join("twice.h"), "extern \"C\" double twice(double);").unwrap();
        std::fs::write(folder.path().join("twice.c"), "double twice(double x) { return 2*x; }").unwrap();
        let build = std::process::Command::new("cc")
            .args(["-shared", "-fPIC", "twice.c", "-o", "libtwice.so"])
            .current_dir(&folder)
            .status();
        assert!(build.unwrap().success());
        let text = Cpp::new("double f(double x) { return twice(x) + OFFSET; }").header("<twice.h>").library("twice");
        let text =
            text.include_directory(folder.path()).library_directory(folder.path()).runtime_directory(folder.path());
        let f = cpp(of_x("f"), text.request("define_macros", "OFFSET=0.5").unwrap());
        assert_eq!(values(&using(&f, "f(i)"), Target::Cpp, 2), [0.5, 2.5]);
        assert_refused(Cpp::new("").request("library", "m"), Kind::Name, "libraries");
    }

    #[test]
    fn dependencies_come_along_under_their_aliases() {
        let inner = cpp(
            of_x("inner"),
            Cpp::new("double inner(double x) { return size(x); }")
                .dependency("size", Function::builtin("abs").unwrap()),
        );
        let middle = of_x("middle").function(inner.clone()).body("10*inner(x)").build().unwrap();
        let outer =
            Cpp::new("double outer(double x) { return a(x) + b(x); }").dependency("a", middle).dependency("b", inner);
        assert_eq!(values(&using(&cpp(of_x("outer"), outer), "outer(i - 2)"), Target::Cpp, 1), [22.0]);
    }

    #[test]
    fn cpp_text_can_own_arrays() {
        let f = cpp(
            of_x("f"),
            Cpp::new("double f(double x) { return squares[int(x)]; }").table("squares", [0.0, 1.0, 4.0]),
        );
        assert_eq!(values(&using(&f, "f(2 - i)"), Target::Cpp, 3), [4.0, 1.0, 0.0]);
    }

    #[test]
    fn a_dynamic_one_differs_between_groups() {
        let from_caller = |caller: saltate::function::Caller<'_>| caller.part.len() as f64 + caller.dt.unwrap();
        let in_cpp = move |caller: saltate::function::Caller<'_>| {
            Implementation::cpp(Cpp::new(&format!("double f(double) {{ return {}; }}", from_caller(caller))))
        };
        let f = of_x("f")
            .build()
            .unwrap()
            .implement(Audience::Rust, Implementation::dynamic(move |it| constant(from_caller(it))))
            .unwrap();
        let group = |name: &str| Group::new(name, 1).equations("v : 1").init("v = f(i)");
        let model =
            Model::new().dt(500.0 * ms).function(f.implement(Audience::Cpp, Implementation::dynamic(in_cpp)).unwrap());
        for target in Target::available() {
            let simulation =
                model.clone().group(group("a")).group(group("bb")).compile(target).unwrap().start().unwrap();
            assert_eq!([si(&simulation, "a", "v"), si(&simulation, "bb", "v")], [[1.5], [2.5]], "{target}");
        }
    }
}

mod timed_arrays {
    use super::*;

    fn rows() -> Function {
        Function::timed_array("f", &(array![1.0, 2.0, 3.0, 4.0] * saltate::units::volt), 0.1 * ms).unwrap()
    }

    fn table() -> Function {
        Function::timed_array("f", &array![[1.0, 2.0], [3.0, 4.0]].into(), 1.0 * ms).unwrap()
    }

    #[test]
    fn they_have_one_or_two_axes() {
        assert_eq!(rows().call(&[0.1 * ms]).unwrap(), 2.0 * saltate::units::volt);
        assert_eq!(values(&using(&table(), "f(ms, i)"), Target::Jit, 2), [3.0, 4.0]);
        assert_refused(Function::timed_array("f", &array![[[1.0]]].into(), 1.0 * ms), Kind::Model, "not 3");
    }

    #[test]
    fn each_row_holds_until_the_next_and_the_ends_for_ever() {
        assert_eq!(
            values(&using(&rows(), "f((i - 1.1)*dt)").dt(0.1 * ms), Target::Jit, 8),
            [1.0, 1.0, 1.0, 2.0, 3.0, 4.0, 4.0, 4.0]
        );
    }

    #[test]
    fn rounding_gets_the_right_row_and_a_half_step_not_the_next() {
        // 0.3 ms / 0.1 ms is just below 3.
        assert_eq!(values(&using(&rows(), "f(0.0003*second - i*dt/2)").dt(0.1 * ms), Target::Ndarray, 2), [4.0, 3.0]);
    }

    #[test]
    fn a_column_out_of_range_is_nan() {
        for target in Target::available() {
            let found = values(&using(&table(), "f(0*ms, i - 1)"), target, 4);
            assert!(found[0].is_nan() && found[1..3] == [1.0, 2.0] && found[3].is_nan(), "{target}");
        }
    }

    #[test]
    fn rows_that_are_no_whole_number_of_steps_get_a_warning() {
        for (interval, warnings) in [("0.3*ms", 0), ("0.05*ms", 0), ("0.25*ms", 1)] {
            let model: Model = format!("timed_arrays.f = {{ data = [1], dt = '{interval}' }}").parse().unwrap();
            assert_eq!(model.check().len(), warnings, "{interval}");
        }
        let model = Model::new().dt(0.3 * ms).function(table());
        assert_eq!(model.check().len(), 1);
    }
}

mod binomials {
    use super::*;

    /// The mean, the variance, and whether every draw is whole.
    fn statistics(function: saltate::Result<Function>) -> (f64, f64, bool) {
        let draws = ndarray::Array1::from(values(&using(&function.unwrap(), "b()"), Target::Jit, 40_000));
        (draws.mean().unwrap(), draws.var(0.0), draws.iter().all(|draw| draw.fract() == 0.0))
    }

    #[test]
    fn they_are_stateful_floats_without_arguments() {
        let b = Function::binomial("b", 100, 0.01).unwrap();
        assert!(values(&using(&b, "b() - b()"), Target::Ndarray, 50).iter().any(|&difference| difference != 0.0));
        assert_eq!(b.call_on(&[]).unwrap().ty(), Type::Float);
        assert_refused(Function::binomial("b", 100, 1.5), Kind::Model, "from 0 to 1");
    }

    #[test]
    fn only_a_wide_one_is_approximated() {
        for (function, moments, is_whole) in [
            (Function::binomial("b", 100, 0.3), [30.0, 21.0], false),
            (Function::binomial("b", 100, 0.97), [97.0, 2.91], true),
            (Function::exact_binomial("b", 100, 0.3), [30.0, 21.0], true),
        ] {
            let (mean, variance, whole) = statistics(function);
            assert_close(&[mean, variance], &moments, 0.03);
            assert_eq!(whole, is_whole);
        }
    }

    #[test]
    fn an_exact_one_stays_right_where_its_first_term_underflows() {
        let (mean, variance, _) = statistics(Function::exact_binomial("b", 1_000_000, 0.5));
        assert_close(&[mean - 499_900.0, variance], &[100.0, 250_000.0], 0.08);
    }
}
