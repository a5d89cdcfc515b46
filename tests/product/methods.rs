//! The seven methods, against solutions that are known.

use saltate::units::{ms, second};
use saltate::{Group, Method, Model, Simulation, Target};

use crate::{assert_close, si, start};

fn run(group: Group, dt: f64, duration: f64) -> Simulation {
    let mut simulation = Model::new().dt(dt * ms).group(group).compile(Target::Jit).unwrap().start().unwrap();
    simulation.run(duration * ms).unwrap();
    simulation
}

#[test]
fn each_method_converges_at_its_order() {
    // x = exp(sin(t)), and y is its reciprocal.
    let equations = "dx/dt = x*cos(t/ms)/ms : 1\n dy/dt = -cos(t/ms)/x/ms : 1";
    for (method, order) in
        [(Method::Euler, 1), (Method::ExponentialEuler, 1), (Method::Heun, 1), (Method::Rk2, 2), (Method::Rk4, 4)]
    {
        let error = |dt: f64| {
            let simulation = run(Group::new("g", 1).equations(equations).method(method).init("x = 1; y = 1"), dt, 1.0);
            si(&simulation, "g", "y")[0] - (-1_f64.sin()).exp()
        };
        assert_close(&[error(0.02) / error(0.01)], &[2_f64.powi(order)], 0.05);
    }
}

#[test]
fn exact_solves_equal_time_constants_whether_they_are_known_cached_or_changing() {
    let equations = "dv/dt = (g - v)/tau : 1\n dg/dt = -g/tau : 1\n";
    let expected = [2.0 * (-2_f64).exp(); 3];
    for group in [
        Group::new("g", 3).equations(equations).constant("tau", "5*ms").init("g = 1"),
        Group::new("g", 3).equations(&format!("{equations} tau : second (shared)")).init("g = 1; tau = 5*ms"),
        Group::new("g", 3).equations(&format!("{equations} tau : second")).init("g = 1; tau = 5*ms"),
        Group::new("g", 3).equations(&format!("{equations} tau : second")).init("g = 1").every_step("tau = 5*ms"),
    ] {
        assert_close(&si(&run(group.method(Method::Exact), 1.0, 10.0), "g", "v"), &expected, 1e-13);
    }
}

#[test]
fn exact_follows_a_coefficient_that_a_reset_or_the_host_changes() {
    let group = Group::new("g", 2).equations("dv/dt = -v/tau : 1\n tau : second").init("v = 1; tau = 10*ms");
    let mut simulation = run(group.threshold("i == 0 and t == 4*ms").reset("tau = 5*ms"), 1.0, 10.0);
    assert_close(&si(&simulation, "g", "v"), &[(-1.5_f64).exp(), (-1_f64).exp()], 1e-14);
    simulation.set("g", "tau", 1.0 * ms).unwrap();
    simulation.run(1.0 * ms).unwrap();
    assert_close(&si(&simulation, "g", "v"), &[(-2.5_f64).exp(), (-2_f64).exp()], 1e-14);
}

#[test]
fn exact_solves_a_ring_that_is_too_large_for_a_matrix() {
    // A cosine around the ring is a mode: it keeps its shape, and decays at a rate of its own.
    let (size, angle) = (120, std::f64::consts::TAU * 30.0 / 120.0);
    let equation =
        |k: usize| format!("dx{k}/dt = (x{} + x{} - 3*x{k})/ms : 1\n", (k + 1) % size, (k + size - 1) % size);
    let init: String = (0..size).map(|k| format!("x{k} = {:?}\n", (angle * k as f64).cos())).collect();
    let simulation =
        run(Group::new("g", 1).equations(&(0..size).map(equation).collect::<String>()).init(&init), 0.5, 1.0);
    assert_eq!(simulation.method("g").unwrap(), Some(Method::Exact));
    assert_close(&si(&simulation, "g", "x0"), &[(2.0 * angle.cos() - 3.0).exp()], 1e-12);
}

#[test]
fn a_held_variable_stands_still_for_the_others_too() {
    for method in [Method::Exact, Method::Rk4] {
        let group = Group::new("g", 1)
            .equations("dv/dt = -v/ms : 1 (unless refractory)\n dw/dt = (v - w)/(10*ms) : 1")
            .threshold("True")
            .reset("v = 1; w = 0")
            .refractory(1.0 * second);
        let simulation = run(group.method(method), 0.1, 10.1);
        assert_eq!(si(&simulation, "g", "v"), [1.0]);
        assert_close(&si(&simulation, "g", "w"), &[1.0 - (-1_f64).exp()], 1e-9);
    }
}

#[test]
fn exponential_euler_holds_functions_of_its_own_variable() {
    let step = |slope: &str| {
        let group = Group::new("g", 1).equations(&format!("dv/dt = ({slope})/ms : 1")).init("v = 1");
        let program = Model::new().dt(1.0 * ms).group(group.method(Method::ExponentialEuler)).compile(Target::Ndarray);
        let mut simulation = program.ok()?.start().unwrap();
        simulation.advance(1).unwrap();
        Some(si(&simulation, "g", "v"))
    };
    for slope in ["-2*cos(v - 1)**3*v", "-4*v/(1 + v*v)", "log(v) - 2*v"] {
        assert_close(&step(slope).unwrap(), &[(-2_f64).exp()], 1e-15);
    }
    for slope in ["v*v", "(1 + v)**5", "v + 1/v", "v + sqrt(v)", "exp(v)"] {
        assert_eq!(step(slope), None, "{slope}");
    }
}

#[test]
fn the_default_is_the_first_that_fits() {
    for (equations, method) in [
        ("dv/dt = (a - v)/ms : 1", Method::Exact),
        ("dv/dt = -zero*v/ms : 1", Method::Exact),
        ("dv/dt = (whole(t) - v)/ms : 1", Method::Exact),
        ("dv/dt = (half(t) - v)/ms : 1", Method::Euler),
        ("dv/dt = (whole(t + dt/2) - v)/ms : 1", Method::Euler),
        ("dv/dt = (rand() - v)/ms : 1", Method::Euler),
        ("dv/dt = -v*v/ms : 1", Method::Euler),
        ("dv/dt = w/ms : 1\\n dw/dt = -w/ms : 1", Method::Euler),
        ("dv/dt = (a*w - v/3)/ms : 1\\n dw/dt = (v/3 - a*w)/ms : 1", Method::Euler),
        ("dv/dt = a*whole(t)*xi/sqrt(ms) : 1", Method::Euler),
        ("dv/dt = v*xi/sqrt(ms) : 1", Method::Heun),
        ("dv/dt = t*xi/ms**1.5 : 1", Method::Heun),
    ] {
        let simulation = start(&format!(
            "constants.zero = 0.0
            timed_arrays.whole = {{ data = [0], dt = '0.3*ms' }}
            timed_arrays.half = {{ data = [0], dt = '0.05*ms' }}
            groups.g = {{ size = 1, equations = \"a : 1\\n {equations}\" }}"
        ));
        assert_eq!(simulation.method("g").unwrap(), Some(method), "{equations}");
    }
}

fn mean_and_variance(values: &[f64]) -> (f64, f64) {
    let mean = values.iter().sum::<f64>() / values.len() as f64;
    (mean, values.iter().map(|value| (value - mean).powi(2)).sum::<f64>() / values.len() as f64)
}

#[test]
fn noise_is_read_as_stratonovichs() {
    // Then log(x) is 0.5 times a Wiener process. Itô's reading would give it a mean of -0.125.
    for method in [Method::Heun, Method::Milstein] {
        let group = Group::new("g", 20_000).equations("dx/dt = 0.5*x*xi/sqrt(10*ms) : 1").init("x = 1").method(method);
        let (mean, variance) =
            mean_and_variance(&si(&run(group, 0.1, 10.0), "g", "x").into_iter().map(f64::ln).collect::<Vec<_>>());
        assert!(mean.abs() < 0.015 && (variance - 0.25).abs() < 0.012, "{method}: {mean} {variance}");
    }
}

#[test]
fn one_name_is_one_noise() {
    let equations = "dx/dt = xi_a/sqrt(ms) : 1\n dy/dt = xi_a/sqrt(ms) : 1\n dz/dt = (xi_a + xi_b)/sqrt(ms) : 1";
    let simulation = run(Group::new("g", 20_000).equations(equations), 0.1, 1.0);
    assert_eq!(si(&simulation, "g", "x"), si(&simulation, "g", "y"));
    assert_close(&[mean_and_variance(&si(&simulation, "g", "z")).1], &[2.0], 0.05);
}

#[test]
fn what_leads_into_a_rounding_is_computed_as_written() {
    // 49*(1/49) is just below 1, so a reciprocal would make the floor 0.
    let group =
        Group::new("g", 1).equations("dv/dt = (floor(w/49) + int(w/49 >= 1))/ms : 1\n dw/dt = 0 : 1").init("w = 49");
    assert_close(&si(&run(group, 1.0, 1.0), "g", "v"), &[2.0], 1e-15);
}

#[test]
fn named_noise_in_a_subexpression_is_the_noise_of_that_name() {
    let equations = "dv/dt = kick/ms : 1\n kick = xi_a*sqrt(ms) : 1\n dw/dt = xi_a/sqrt(ms) : 1";
    let simulation = run(Group::new("g", 50).equations(equations), 0.1, 1.0);
    assert!(si(&simulation, "g", "v").iter().all(|&v| v != 0.0));
    assert_close(&si(&simulation, "g", "v"), &si(&simulation, "g", "w"), 1e-9);
}

#[test]
fn counts_and_indices_may_be_nearly_whole() {
    let simulation = start(
        "binomials.b = { n = '0.7*170', p = 1 }
         [groups.g]
         size = '0.1*3*10 - 1'
         equations = '''x : 1\nk : integer'''
         values.k = { data = [170, 10], unit = '0.7' }
         init = 'x = b()'",
    );
    assert_eq!([si(&simulation, "g", "x"), si(&simulation, "g", "k")], [[119.0, 119.0], [119.0, 7.0]]);
}
