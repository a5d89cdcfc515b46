//! Generators, `n`, and several rules in one set of synapses.

use saltate::diagnostics::Kind;
use saltate::{Model, Target};

use crate::schedule::runs;
use crate::{assert_refused, si};

fn model(size: usize, keys: &str) -> String {
    let ends = if keys.contains("source") { "" } else { "source = 'g'\ntarget = 'g'" };
    format!("groups.g = {{ size = {size}, equations = 'x : 1', init = 'x = i' }}\n[synapses.s]\n{ends}\n{keys}")
}

fn pairs(size: usize, keys: &str) -> Vec<(u32, u32)> {
    let [first, second] = runs(&model(size, keys), 0).map(|simulation| {
        let [sources, targets] = ["i", "j"].map(|name| si(&simulation, "s", name));
        sources.into_iter().zip(targets).map(|(i, j)| (i as u32, j as u32)).collect::<Vec<_>>()
    });
    assert_eq!(first, second);
    first
}

#[test]
fn a_generator_gives_what_python_would() {
    assert_eq!(pairs(3, "j = 'i'"), [(0, 0), (1, 1), (2, 2)]);
    assert_eq!(pairs(3, "j = 'i + 1 if i < N_post - 1'"), [(0, 1), (1, 2)]);
    assert_eq!(pairs(3, "j = 'k for k in range(i)'"), [(1, 0), (2, 0), (2, 1)]);
    assert_eq!(pairs(5, "j = 'k for k in range(4, -1, -2) if i == 1'"), [(1, 4), (1, 2), (1, 0)]);
    assert_eq!(pairs(6, "j = '2*k + 1 for k in range(0, 3, 2) if i == 0'"), [(0, 1), (0, 5)]);
    assert_eq!(pairs(3, "i = 'k for k in range(j) if x_pre < x_post - 1'"), [(0, 2)]);
    assert_eq!(
        pairs(3, "j = 'i + k for k in range(-1, 2, 2) if j >= 0 and j < N_post and x_post < 2'"),
        [(0, 1), (1, 0), (2, 1)]
    );
}

#[test]
fn indices_count_from_the_start_of_a_subgroup() {
    let ends = "source = 'g[4:6]'\ntarget = 'g[1:4]'\n";
    assert_eq!(pairs(7, &format!("{ends}j = 'k for k in range(N_post) if x_post == x_pre - 2'")), [(0, 1), (1, 2)]);
    assert_eq!(pairs(7, &format!("{ends}i = 'j % N_pre'")), [(0, 0), (1, 1), (0, 2)]);
    assert_eq!(pairs(7, &format!("{ends}connect = 'j > i'")), [(0, 1), (0, 2), (1, 2)]);
    assert_eq!(pairs(7, &format!("{ends}i = [1]\nj = [2]")), [(1, 2)]);
    assert_eq!(pairs(7, &format!("{ends}j = 'k for k in sample(N_post, size=3)'")).len(), 6);
}

#[test]
fn an_index_or_a_size_out_of_range_is_an_error_unless_it_is_skipped() {
    for (rule, skipped) in [("j = 'i + 1'", 2), ("j = 'k for k in sample(N_post, size=4)'", 9)] {
        let started = model(3, rule).parse::<Model>().unwrap().compile(Target::Jit).unwrap().start();
        assert_refused(started.map(drop), Kind::Model, rule);
        assert_eq!(pairs(3, &format!("{rule}\nskip_if_invalid = true")).len(), skipped);
    }
}

#[test]
fn a_sample_has_its_size_or_its_probability() {
    let sized = pairs(200, "j = 'k for k in sample(10, N_post, 2, size=0.7*10)'");
    assert!(sized.len() == 1400 && sized.is_sorted_by(|a, b| a < b));
    assert!(sized.iter().all(|&(_, j)| j >= 10 && j % 2 == 0));
    let incoming = pairs(200, "i = 'k for k in sample(N_pre, size=3)'");
    assert!(incoming.chunks(3).zip(0..).all(|(three, j)| three.iter().all(|pair| pair.1 == j)));
    let likely = pairs(200, "j = 'k for k in sample(N_post, p=0.1) if k != i'");
    assert!(likely.len().abs_diff(3980) < 250 && likely.iter().all(|(i, j)| i != j));
}

#[test]
fn a_random_range_is_drawn_once_for_its_row() {
    let all = pairs(100, "j = 'k for k in range(int(rand()*100), 100)'");
    assert!(all.len().abs_diff(5050) < 1200);
    assert!(all.chunk_by(|a, b| a.0 == b.0).all(|row| row.last().is_some_and(|&(_, j)| j == 99)));
}

#[test]
fn the_cost_follows_the_synapses_made() {
    // Going through all pairs would take hours.
    assert_eq!(pairs(300_000, "j = 'k for k in sample(N_post, size=1)'").len(), 300_000);
}

#[test]
fn rules_add_up_in_order_and_number_the_synapses_of_a_pair() {
    let keys = "multisynaptic_index = 'k'
        connections = [{ connect = 'i > j', n = 'i + 1' }, { j = 'i', n = 'i' }, { i = [1], j = [0], n = 2 }]";
    assert_eq!(pairs(2, keys), [(1, 0), (1, 0), (1, 1), (1, 0), (1, 0)]);
    assert_eq!(si(&runs(&model(2, keys), 0)[0], "s", "k"), [0.0, 1.0, 0.0, 2.0, 3.0]);
    assert_eq!(pairs(2, "connections = []"), []);
}

#[test]
fn the_first_rule_draws_as_a_single_one_and_the_second_anew() {
    let (single, double) = (pairs(50, "p = 0.2"), pairs(50, "connections = [{ p = 0.2 }, { p = 0.2 }]"));
    let (first, second) = double.split_at(single.len());
    assert!(first == single && second != single && !second.is_empty());
}
