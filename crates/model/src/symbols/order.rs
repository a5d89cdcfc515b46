//! Putting definitions after those that they use.

use saltate_diagnostics::{Diagnostic, Kind, Location, list};

/// Items `0..uses.len()`, each after those that it uses and otherwise in their own order; and the cycles among them.
///
/// No item is in two of the cycles.
pub(crate) fn dependency_order(uses: &[Vec<usize>]) -> (Vec<usize>, Vec<Vec<usize>>) {
    #[derive(Clone, Copy, PartialEq)]
    enum State {
        Unseen,
        /// On the path of the search, at this depth.
        Open(usize),
        Done,
    }
    let mut states = vec![State::Unseen; uses.len()];
    let (mut order, mut cycles) = (Vec::with_capacity(uses.len()), Vec::new());
    for start in 0..uses.len() {
        let mut path: Vec<(usize, std::slice::Iter<'_, usize>)> = Vec::new();
        // The path up to this depth is, or leads to, a cycle that has been reported.
        let mut reported = 0;
        let mut next = Some(start);
        loop {
            match next.map(|item| (item, states[item])) {
                Some((item, State::Unseen)) => {
                    states[item] = State::Open(path.len());
                    path.push((item, uses[item].iter()));
                }
                Some((_, State::Open(depth))) if depth >= reported => {
                    cycles.push(path[depth..].iter().map(|(item, _)| *item).collect());
                    reported = path.len();
                }
                Some(_) => {}
                None => {
                    order.extend(path.pop().map(|(item, _)| item).inspect(|&item| states[item] = State::Done));
                    reported = reported.min(path.len());
                }
            }
            let Some((_, remaining)) = path.last_mut() else { break };
            next = remaining.next().copied();
        }
    }
    (order, cycles)
}

/// The error for a cycle, given the name and the place of each item in it.
pub(crate) fn cycle_error<'a>(members: impl Iterator<Item = (&'a str, Option<Location>)>) -> Diagnostic {
    const MAX_SHOWN: usize = 6;
    let (names, places): (Vec<&str>, Vec<Option<Location>>) = members.take(MAX_SHOWN).unzip();
    let message = match names.as_slice() {
        [name] => format!("`{name}` is defined by itself"),
        _ if names.len() == MAX_SHOWN => {
            format!("definitions go round in a circle that starts with {}", list(&names, "and"))
        }
        _ => format!("{} are defined by each other", list(&names, "and")),
    };
    let mut error = Diagnostic::error(Kind::Model, message);
    for place in places {
        error = error.at(place);
    }
    error
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn uses_come_first_and_each_cycle_is_found_once() {
        assert_eq!(dependency_order(&[vec![2], vec![], vec![1]]), (vec![1, 2, 0], vec![]));
        let (order, cycles) = dependency_order(&[vec![1, 0], vec![0, 0], vec![2]]);
        assert_eq!((order.len(), cycles), (3, vec![vec![0, 1], vec![2]]));
    }
}
