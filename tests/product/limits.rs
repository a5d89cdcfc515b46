//! Past a limit, input is refused. Below it, long and deep input works, on the small stack of a test's thread.

use saltate::diagnostics::Kind;
use saltate::{Group, Method, Model, Synapses, Target};

use crate::{QUICK, assert_close, assert_refused, si};

fn after_a_step(group: Group, target: Target, variable: &str) -> Vec<f64> {
    let mut simulation = Model::new().dt("1*ms").group(group).compile(target).unwrap().start().unwrap();
    simulation.advance(1).unwrap();
    si(&simulation, "g", variable)
}

#[test]
fn nesting() {
    let nested = |depth: usize| saltate::evaluate(&format!("{}1{}", "-(".repeat(depth), ")".repeat(depth)));
    assert_eq!(nested(4_000).unwrap().to_string(), "1");
    assert_refused(nested(200_000), Kind::Limit, "nested");
    assert_refused(format!("a = {}", "[".repeat(200_000)).parse::<Model>(), Kind::Limit, "TOML");
}

#[test]
fn functions_that_double_or_go_too_deep() {
    let tower = |levels: usize, body: &str| {
        let function = |level: usize| {
            let body = if level == 0 { "x + 1".to_owned() } else { body.replace('f', &format!("f{}", level - 1)) };
            format!("functions.f{level} = {{ args = ['x : 1'], returns = '1', body = '{body}' }}\n")
        };
        let group = format!("groups.g = {{ size = 1, equations = 'v : 1', init = 'v = f{levels}(i)' }}");
        ((0..=levels).map(function).collect::<String>() + &group).parse::<Model>().unwrap().compile(Target::Ndarray)
    };
    assert_eq!(si(&tower(10, "f(f(x))").unwrap().start().unwrap(), "g", "v"), [1024.0]);
    assert_eq!(si(&tower(90, "f(x)").unwrap().start().unwrap(), "g", "v"), [1.0]);
    assert_refused(tower(50, "f(f(x))"), Kind::Limit, "inlined");
    assert_refused(tower(2_000, "f(x)"), Kind::Limit, "chain");
}

#[test]
fn sizes() {
    let group = |size: f64| Model::new().group(Group::new("g", size).equations("v : 1").record(["v"]));
    assert_refused(group(1e12).compile(Target::Jit), Kind::Limit, "elements");
    let all_to_all = group(3e6).synapses(Synapses::new("s", "g", "g"));
    assert_refused(all_to_all.compile(Target::Jit).unwrap().start(), Kind::Limit, "synapses");
    assert_refused(group(1e6).compile(Target::Jit).unwrap().start().unwrap().advance(1 << 30), Kind::Limit, "records");
    assert_refused(group(1.0).duration("1e30*second").compile(Target::Jit), Kind::Limit, "steps");
}

#[test]
fn a_long_sum() {
    let equations = format!("dv/dt = ({}1)/ms : 1", "v + ".repeat(100_000));
    for target in QUICK {
        assert_close(
            &after_a_step(Group::new("g", 1).equations(&equations).method(Method::Euler).init("v = 1"), target, "v"),
            &[100_002.0],
            1e-12,
        );
    }
}

#[test]
fn many_coupled_equations() {
    let equations: String =
        (0..2_000).map(|k| format!("dx{k}/dt = (x{} - x{k})/(10*ms) : 1\n", (k + 1) % 2_000)).collect();
    let after =
        after_a_step(Group::new("g", 1).equations(&equations).method(Method::Exact).init("x2 = 1"), Target::Jit, "x0");
    assert_close(&after, &[0.005 * (-0.1_f64).exp()], 1e-12);
}

#[test]
fn many_equations_that_are_coupled_through_parameters_fall_back_to_euler() {
    let chain: String = (1..100).map(|k| format!("dx{k}/dt = (x{} - x{k})/tau : 1\n", k - 1)).collect();
    let group = Group::new("g", 1).equations(&format!("{chain}x0 : 1\ntau : second")).init("x0 = 1; tau = 4*ms");
    assert!(Model::new().group(group.clone()).check()[0].message().contains("so `euler` is used"));
    assert_eq!(after_a_step(group.clone(), Target::Ndarray, "x1"), [0.25]);
    assert_refused(Model::new().group(group.method(Method::Exact)).compile(Target::Ndarray), Kind::Limit, "coupled");
}

#[test]
fn subexpressions_that_each_use_the_last_twice_or_form_a_long_chain() {
    for (length, body) in [(80, "(LAST + LAST)/2"), (5_000, "LAST")] {
        let chain: String =
            (1..=length).map(|k| format!("s{k} = {} : 1\n", body.replace("LAST", &format!("s{}", k - 1)))).collect();
        let group =
            Group::new("g", 1).equations(&format!("dv/dt = -s{length}/ms : 1\n s0 = v : 1\n {chain}")).init("v = 1");
        assert_close(&after_a_step(group, Target::Jit, "v"), &[(-1_f64).exp()], 1e-14);
    }
}

#[test]
fn errors_on_a_very_long_line_are_shown_in_short() {
    let error = saltate::evaluate(&format!("{}mV", "1 + ".repeat(100_000))).unwrap_err();
    assert!(error.kind() == Kind::Unit && error.to_string().len() < 2_000);
}

#[test]
fn a_flood_of_errors_is_cut_short() {
    let equations: String = (0..1_000).map(|k| format!("dx{k}/dt = y{k}/ms : 1\n")).collect();
    let found = Model::new().group(Group::new("g", 1).equations(&equations)).check();
    assert_eq!((found.len(), found[0].message(), found[200].kind()), (201, "unknown name `y0`", Kind::Limit));
    let keys: String = (0..1_000).map(|k| format!("key{k} = 1\n")).collect();
    let error = keys.parse::<Model>().unwrap_err();
    assert!(error.diagnostics().len() == 201 && error.to_string().ends_with("... and 151 more"));
}

#[test]
fn the_size_of_a_whole_model() {
    let groups = (0..=10_000).fold(Model::new(), |model, k| model.group(Group::new(&format!("g{k}"), 1)));
    assert_refused(groups.compile(Target::Ndarray), Kind::Limit, "groups and sets of synapses");
    assert_refused(format!("constants.a = '{}1'", "1+".repeat(1_500_000)).parse::<Model>(), Kind::Limit, "signs");
    let mut text = "functions.f0 = { args = ['x : 1'], returns = '1', body = 'sin(sin(sin(sin(x))))' }\n".to_owned();
    for k in 0..12 {
        text += &format!("functions.f{} = {{ args = ['x : 1'], returns = '1', body = 'f{k}(f{k}(x))' }}\n", k + 1);
        text += &format!("groups.g{k} = {{ size = 1, equations = 'v : 1', every_step = 'v = f12(v)' }}\n");
    }
    assert_refused(text.parse::<Model>().unwrap().compile(Target::Ndarray), Kind::Limit, "the model has more than");
}

#[cfg(target_os = "linux")]
#[test]
fn a_cap_on_memory_refuses_a_large_group_and_lets_a_long_recording_stream() {
    let model = b"duration = '0.5*second'\ngroups.g = { size = 8000, equations = 'v : 1', record = ['v'] }";
    let folder = crate::folder::Folder::with(&[("m.toml", model)]);
    let run = |flags: &str| crate::folder::finish(&mut folder.limited("-v 300000", &format!("run m.toml {flags}")));
    let refused = run("--set g.size=1e8");
    assert!(refused.status == Some(1) && refused.err.contains("`g` needs 800.0 MB of memory"), "{}", refused.err);
    assert_eq!(run("--out out --threads 1").err, "");
    assert_eq!(folder.path("out/g/trace/v.npy").metadata().unwrap().len(), 128 + 320_000_000);
}
