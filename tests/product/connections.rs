//! Rules are taken apart for speed. They must still make just the pairs that they describe.

use saltate::{Group, Model, Simulation, Synapses, Target};

use crate::{QUICK, si};

fn connect(sizes: [usize; 2], synapses: impl FnOnce(Synapses) -> Synapses, target: Target) -> Simulation {
    let group = |name: &str, size: usize| Group::new(name, size).equations("x : 1").init("x = (7*i) % 11");
    let model = Model::new()
        .group(group("a", sizes[0]))
        .group(group("b", sizes[1]))
        .synapses(synapses(Synapses::new("s", "a", "b")));
    model.compile(target).unwrap().start().unwrap()
}

fn pairs(simulation: &Simulation) -> Vec<(i64, i64)> {
    si(simulation, "s", "i").into_iter().zip(si(simulation, "s", "j")).map(|(i, j)| (i as i64, j as i64)).collect()
}

#[test]
fn a_condition_gives_the_pairs_of_a_double_loop() {
    fn x(index: i64) -> i64 {
        7 * index % 11
    }
    type Holds = fn(i64, i64) -> bool;
    let conditions: [(&str, Holds); 16] = [
        ("True", |_, _| true),
        ("False", |_, _| false),
        ("i == j", |i, j| i == j),
        ("j == (i + 1) % N_post", |i, j| j == (i + 1) % 17),
        ("2*j + 1 == i", |i, j| 2 * j + 1 == i),
        ("i == j//4", |i, j| i == j / 4),
        ("j > i and j <= i + 2.5", |i, j| j > i && j <= i + 2),
        ("abs(i - j) < 3 and i != j", |i, j| (i - j).abs() < 3 && i != j),
        ("2 == abs(j - i)", |i, j| (i - j).abs() == 2),
        ("abs(j/2 - i) >= 3", |i, j| (j - 2 * i).abs() >= 6),
        ("i - j > 5 - x_pre", |i, j| i - j > 5 - x(i)),
        ("i < 5 and j % 3 == 0 and x_pre < x_post", |i, j| i < 5 && j % 3 == 0 && x(i) < x(j)),
        ("i < 2 or j < 2", |i, j| i < 2 || j < 2),
        ("not j < i", |i, j| j >= i),
        ("j < i/x_pre - 1e30*int(i == 3)", |i, j| i != 3 && (j as f64) < i as f64 / x(i) as f64),
        ("j - j == 0 and t == 0*ms", |_, _| true),
    ];
    for (condition, holds) in conditions {
        let expected: Vec<(i64, i64)> =
            (0..23).flat_map(|i| (0..17).map(move |j| (i, j))).filter(|&(i, j)| holds(i, j)).collect();
        for target in QUICK {
            assert_eq!(
                pairs(&connect([23, 17], |it| it.connect(condition), target)),
                expected,
                "{condition} on {target}"
            );
        }
    }
}

#[test]
fn a_probability_keeps_its_share_on_every_target() {
    for (p, expected) in
        [("0.1", 4500.0), ("0.2*i/N_pre", 3000.0), ("0.2*j/N_post", 6000.0), ("2", 44850.0), ("0", 0.0)]
    {
        let [first, second] = QUICK.map(|target| pairs(&connect([300, 300], |it| it.connect("j > i").p(p), target)));
        assert!((first.len() as f64 - expected).abs() <= 4.0 * f64::sqrt(expected), "{p}: {}", first.len());
        assert!(first.is_sorted() && first.iter().all(|(i, j)| j > i));
        assert_eq!(first, second);
    }
}

#[test]
fn narrow_rules_do_not_visit_every_pair() {
    // Each would be refused if its million million pairs had to be tested.
    for (condition, count) in
        [("i == j", 1_000_000), ("abs(i - j) < 2 and i != j", 1_999_998), ("i < 3 and x_post == 0", 272_730)]
    {
        assert_eq!(
            connect([1_000_000; 2], |it| it.connect(condition), Target::Jit).size("s").unwrap(),
            count,
            "{condition}"
        );
    }
}
