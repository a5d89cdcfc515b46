//! Snapshots that are laid over another plan than their own, and damaged ones.

use std::sync::Arc;

use rand::rngs::StdRng;
use rand::seq::IteratorRandom;
use rand::{Rng, SeedableRng};
use saltate_ir::{ArrayDecl, ArrayId};
use saltate_plan::{Action, Clock, ClockId, Connect, EntityRef, Extent, Over, PartId, PartKind, Side, TypedVec};
use saltate_runtime::{Error, Simulation, Snapshot};

use crate::draft::{Draft, Set, add_to};
use crate::generator::random_plan;
use crate::{floats, resume, run_until, start};

/// One synapse that the set-up gives the weight 1, and whose one spike adds 10 to that after a delay of 4 s.
fn one_synapse() -> (Draft, Set, ArrayDecl, Simulation) {
    let mut draft = Draft::new();
    let group = draft.group(2);
    let (set, event) = (draft.pairs(group, group, vec![(0, 1)]), draft.given(group, [(0, 0)], None));
    let (w, delay) = (draft.filled(set.part, Extent::Each, 0.0), draft.filled(set.part, Extent::Shared, 4.0));
    let [init, kernel] = [1.0, 10.0].map(|term| draft.kernel(|b, k| add_to(b, &w, k, term)));
    draft.0.setup.push(Action::Run { kernel: init, part: set.part, over: Over::All });
    let pathway = draft.pathway(set.part, Side::Pre, event, Some(&delay));
    draft.task(Action::FireGiven(event));
    draft.task(Action::Deliver { kernel, pathway });
    let mut simulation = start(&draft.0, 0).unwrap();
    run_until(&mut simulation, 2.0);
    (draft, set, w, simulation)
}

#[test]
fn further_rules_add_synapses_and_only_those_are_set_up() {
    let (mut draft, set, w, simulation) = one_synapse();
    draft.connect(set.part, Connect::Pairs(Arc::new(vec![(0, 0)])));
    let mut resumed = resume(&draft.0, &simulation.snapshot().unwrap()).unwrap();
    assert_eq!(floats(&resumed, set.j.id), [1.0, 0.0]);
    run_until(&mut resumed, 5.0);
    assert_eq!(floats(&resumed, w.id), [11.0, 1.0]);
    assert_eq!(resume(&draft.0, &resumed.snapshot().unwrap()).unwrap().size(set.part), 2);
}

#[test]
fn a_new_column_is_set_up_and_the_saved_ones_stay() {
    let (mut draft, set, w, simulation) = one_synapse();
    let new = draft.filled(set.part, Extent::Each, 0.0);
    let kernel = draft.kernel(|b, k| [&w, &new].into_iter().for_each(|column| add_to(b, column, k, 5.0)));
    draft.0.setup.push(Action::Run { kernel, part: set.part, over: Over::All });
    let resumed = resume(&draft.0, &simulation.snapshot().unwrap()).unwrap();
    assert_eq!([floats(&resumed, w.id), floats(&resumed, new.id)], [[1.0], [5.0]]);
}

#[test]
fn another_time_step_keeps_the_time_and_the_arrivals() {
    let (mut draft, _, w, simulation) = one_synapse();
    draft.0.clocks[ClockId::MAIN] = Clock::Regular { dt: 0.25 };
    draft.0.pathways.values_mut().for_each(|pathway| pathway.dt = Some(0.25));
    let mut resumed = resume(&draft.0, &simulation.snapshot().unwrap()).unwrap();
    assert_eq!((resumed.time(), resumed.step()), (2.0, 8));
    for (end, expected) in [(4.0, 1.0), (4.25, 11.0)] {
        run_until(&mut resumed, end);
        assert_eq!(floats(&resumed, w.id), [expected]);
    }
}

#[test]
fn a_pathway_that_is_switched_off_keeps_its_queue() {
    let (draft, _, w, simulation) = one_synapse();
    let mut switched_off = draft.0.clone();
    switched_off.step.pop();
    let mut idle = resume(&switched_off, &simulation.snapshot().unwrap()).unwrap();
    run_until(&mut idle, 20.0);
    let mut resumed = resume(&draft.0, &idle.snapshot().unwrap()).unwrap();
    for (end, expected) in [(22.0, 1.0), (23.0, 11.0)] {
        run_until(&mut resumed, end);
        assert_eq!(floats(&resumed, w.id), [expected]);
    }
}

#[test]
fn a_shared_value_fills_a_column_and_equal_values_become_shared() {
    let with_extent = |extent| {
        let mut draft = Draft::new();
        let part = draft.group(2);
        draft.filled(part, extent, if extent == Extent::Shared { 3.0 } else { 0.0 });
        draft.0
    };
    let (shared, each, column) = (with_extent(Extent::Shared), with_extent(Extent::Each), ArrayId::new(0));
    let mut spread = resume(&each, &start(&shared, 0).unwrap().snapshot().unwrap()).unwrap();
    assert_eq!(floats(&spread, column), [3.0, 3.0]);
    assert_eq!(floats(&resume(&shared, &spread.snapshot().unwrap()).unwrap(), column), [3.0]);
    spread.write_column(column, |mut array| array.set(1, 4.0.into()).unwrap()).unwrap();
    assert!(matches!(resume(&shared, &spread.snapshot().unwrap()), Err(Error::Invalid(_))));
}

#[test]
fn a_group_of_another_size_is_named() {
    let (mut draft, _, _, simulation) = one_synapse();
    draft.0.parts[PartId::new(0)].kind = PartKind::Group { size: 3 };
    let refusal = resume(&draft.0, &simulation.snapshot().unwrap()).unwrap_err();
    assert_eq!(refusal.to_string(), "the saved state does not fit: `part0` has 3 elements, and had 2");
}

/// Changes one thing in a snapshot.
fn damage(snapshot: &mut Snapshot, rng: &mut StdRng) -> Option<()> {
    let number = [0, 1, 5, 199, u32::MAX].into_iter().choose(rng)?;
    let spoil = |list: &mut Vec<u32>, rng: &mut StdRng| match list.iter_mut().choose(rng) {
        Some(entry) if rng.random_bool(0.7) => *entry = number,
        _ => list.push(number),
    };
    let part = snapshot.parts.values_mut().choose(rng)?;
    match rng.random_range(0..11) {
        0 => snapshot.time = [-1.0, f64::NAN, f64::INFINITY, 1e300].into_iter().choose(rng)?,
        1 => part.size = number as usize,
        2 => *part.columns.values_mut().choose(rng)? = TypedVec::Float(vec![-1.0; number.min(300) as usize]),
        3 => *part.columns.values_mut().choose(rng)? = TypedVec::Integer(vec![number.into()]),
        4 => spoil(part.events.values_mut().choose(rng)?, rng),
        5 => spoil(&mut part.synapses.as_mut()?.sources, rng),
        6 => spoil(&mut part.synapses.as_mut()?.targets, rng),
        7 => part.synapses.as_mut()?.in_flight.values_mut().choose(rng)?.slots.push((u64::MAX, vec![number])),
        8 => part.synapses.as_mut()?.rules = number as usize,
        9 => spoil(&mut snapshot.monitors.values_mut().choose(rng)?.recorded.counts, rng),
        _ => snapshot.monitors.values_mut().choose(rng)?.recorded.width = usize::MAX,
    }
    Some(())
}

#[test]
fn a_damaged_snapshot_is_refused_or_runs() {
    let (rng, mut refused) = (&mut StdRng::seed_from_u64(0), 0);
    for seed in 0..6 {
        let plan = random_plan(seed, false);
        let mut simulation = start(&plan, seed).unwrap();
        run_until(&mut simulation, 6.0);
        for _ in 0..25 {
            let mut snapshot = simulation.snapshot().unwrap();
            while damage(&mut snapshot, rng).is_none() {}
            match resume(&plan, &snapshot) {
                Ok(mut resumed) => run_until(&mut resumed, 8.0),
                Err(_) => refused += 1,
            }
        }
    }
    assert!((60..150).contains(&refused), "{refused}");
}
