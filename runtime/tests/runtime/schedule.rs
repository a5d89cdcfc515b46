//! Small plans whose results can be worked out by hand: clocks, host tasks, pathways, caches and monitors.

use std::sync::Arc;

use saltate_ir::{ArrayDecl, Comparison, Op, Storage};
use saltate_plan::{
    Action, Clock, ClockId, DeliveryOrder, EventId, Extent, KernelId, MonitorKind, Over, PartId, Role, Side, Span,
    Start, TypedVec,
};
use saltate_runtime::{Error, InFlight, Pause};

use crate::draft::{Draft, Set, add_to, blend};
use crate::{floats, run_until, start};

/// Adds a task that counts the ticks of a clock in each element of a part.
fn count_ticks(draft: &mut Draft, part: PartId, clock: ClockId) -> ArrayDecl {
    let count = draft.filled(part, Extent::Each, 0.0);
    let kernel = draft.kernel(|b, i| add_to(b, &count, i, 1.0));
    draft.task_on(clock, Action::Run { kernel, part, over: Over::All });
    count
}

/// Adds a group whose cell `i` fires whenever `v`, which rises by one in each step, passes 2.5. Its reset is to 0.
fn firing_group(draft: &mut Draft, first_values: Vec<f64>) -> (PartId, ArrayDecl, EventId) {
    let part = draft.group(first_values.len());
    let (v, event) = (draft.floats(part, first_values), draft.event(part));
    let kernel = draft.kernel(|b, i| {
        let (one, threshold) = (b.constant(1.0), b.constant(2.5));
        let v = blend(b, &v, i, 1.0, one);
        let fires = b.compare(Comparison::Less, threshold, v);
        b.select_elements(fires);
    });
    draft.task(Action::Fire { kernel, event });
    let kernel = draft.kernel(|b, i| {
        let zero = b.constant(0.0);
        b.store(&v, i, zero);
    });
    draft.task(Action::Run { kernel, part, over: Over::Fired(event) });
    (part, v, event)
}

/// A kernel that notes in a new column of the synapses the last step in which each acted.
fn note_arrival(draft: &mut Draft, set: &Set) -> (KernelId, ArrayDecl) {
    let arrival = draft.filled(set.part, Extent::Each, -1);
    let kernel = draft.kernel(|b, k| {
        let step = b.push(Op::Step);
        b.store(&arrival, k, step);
    });
    (kernel, arrival)
}

/// A cell that fires at some steps, with a synapse onto itself for each of some delays.
fn autapses(draft: &mut Draft, steps: &[u64], delays: &[f64]) -> (Set, EventId, ArrayDecl) {
    let group = draft.group(1);
    let event = draft.given(group, steps.iter().map(|&step| (step, 0)), None);
    draft.task(Action::FireGiven(event));
    let set = draft.pairs(group, group, vec![(0, 0); delays.len()]);
    let delay = draft.floats(set.part, delays.to_vec());
    (set, event, delay)
}

#[test]
fn clocks_tick_at_their_own_times_however_the_run_is_split() {
    let mut draft = Draft::new();
    let part = draft.group(1);
    let clocks = [Clock::Regular { dt: 0.1 }, Clock::Regular { dt: 3.0 }, Clock::Listed(Arc::new(vec![0.5, 6.0, 7.0]))];
    let counts = clocks.map(|clock| {
        let clock = draft.0.clocks.push(clock);
        count_ticks(&mut draft, part, clock).id
    });
    for pieces in [1, 7, 70] {
        let mut simulation = start(&draft.0, 0).unwrap();
        for _ in 0..pieces {
            let end = simulation.time() + 7.0 / f64::from(pieces);
            run_until(&mut simulation, end);
        }
        assert_eq!(counts.map(|count| floats(&simulation, count)[0]), [70.0, 3.0, 2.0], "in {pieces} pieces");
        assert_eq!((simulation.step(), simulation.next_step_time()), (7, 7.0));
    }
}

/// The group could run ahead, but must not pass the host.
#[test]
fn a_host_task_sees_and_changes_the_state_at_its_place() {
    let mut draft = Draft::new();
    let part = draft.group(1);
    let before = count_ticks(&mut draft, part, ClockId::MAIN).id;
    let (clock, task) = (draft.0.clocks.push(Clock::Regular { dt: 300.0 }), draft.host_task());
    draft.task_on(clock, Action::Host(task));
    let after = count_ticks(&mut draft, part, ClockId::MAIN).id;
    let mut simulation = start(&draft.0, 0).unwrap();
    for (time, count) in [(0.0, 0.0), (300.0, 299.0), (600.0, 299.0)] {
        assert_eq!(simulation.advance_until(700.0), Ok(Pause::Host(task)));
        assert_eq!((simulation.time(), simulation.next_step_time()), (time, time + 1.0));
        assert_eq!([floats(&simulation, before), floats(&simulation, after)], [[time + 1.0], [count]]);
        assert_eq!((simulation.snapshot(), simulation.set_time(0.0)), (Err(Error::InsideStep), Err(Error::InsideStep)));
        simulation.write_column(after, |mut array| array.set(0, (-1.0).into()).unwrap()).unwrap();
    }
    // An earlier end finishes the step that has begun, and no other.
    run_until(&mut simulation, 0.0);
    assert_eq!((simulation.time(), simulation.step(), floats(&simulation, after)), (601.0, 601, vec![0.0]));
}

#[test]
fn a_group_that_runs_ahead_is_heard_though_its_spikes_are_not_kept() {
    let mut draft = Draft::new();
    let (source, _, event) = firing_group(&mut draft, vec![0.0, 1.0]);
    let target = draft.group(2);
    let (set, input) = (draft.pairs(source, target, vec![(0, 0), (1, 1)]), draft.filled(target, Extent::Each, 0.0));
    let kernel = draft.kernel(|b, k| {
        let j = b.load(&set.j, k);
        add_to(b, &input, j, 1.0);
    });
    let pathway = draft.pathway(set.part, Side::Pre, event, None);
    draft.task(Action::Deliver { kernel, pathway });
    let mut simulation = start(&draft.0, 0).unwrap();
    run_until(&mut simulation, 602.0);
    assert_eq!((floats(&simulation, input.id), simulation.fired(event)), (vec![200.0, 201.0], &[1][..]));
}

#[test]
fn a_task_before_the_threshold_sees_the_spikes_of_the_step_before() {
    let mut draft = Draft::new();
    let (part, v, event) = firing_group(&mut draft, vec![0.0, 1.0]);
    let kind = MonitorKind::Event { event, span: Span { start: 1, end: 2 } };
    let monitors = [&[][..], &[&v]].map(|variables| draft.monitor(part, ClockId::MAIN, kind.clone(), variables));
    for monitor in monitors {
        draft.task(Action::Record(monitor));
        draft.0.step.rotate_right(1);
        let mut simulation = start(&draft.0, 0).unwrap();
        run_until(&mut simulation, 6.0);
        assert_eq!(Vec::from_iter(simulation.recorded(monitor).events()), [(2.0, 0), (5.0, 0)]);
    }
}

#[test]
fn two_pathways_of_one_side_have_their_own_queues() {
    let mut draft = Draft::new();
    let (set, event, first) = autapses(&mut draft, &[2], &[1.0, 4.0]);
    let second = draft.filled(set.part, Extent::Shared, 3.0);
    let arrivals = [first, second].map(|delay| {
        let (pathway, (kernel, arrival)) =
            (draft.pathway(set.part, Side::Pre, event, Some(&delay)), note_arrival(&mut draft, &set));
        draft.task(Action::Deliver { kernel, pathway });
        arrival.id
    });
    let mut simulation = start(&draft.0, 0).unwrap();
    run_until(&mut simulation, 10.0);
    assert_eq!(arrivals.map(|arrival| floats(&simulation, arrival)), [[3.0, 6.0], [5.0, 5.0]]);
}

/// Both synapses arrive in step 3. The second was queued first.
#[test]
fn the_order_of_delivery_decides_who_writes_last() {
    for (order, winner) in [(DeliveryOrder::Number, 20.0), (DeliveryOrder::Queue, 10.0)] {
        let mut draft = Draft::new();
        let group = draft.group(2);
        let event = draft.given(group, [(0, 1), (2, 0)], None);
        let (set, v) = (draft.pairs(group, group, vec![(0, 0), (1, 0)]), draft.filled(group, Extent::Each, 0.0));
        let [w, delay] = [[10.0, 20.0], [1.0, 3.0]].map(|values| draft.floats(set.part, values.into()));
        let kernel = draft.kernel(|b, k| {
            let (j, w) = (b.load(&set.j, k), b.load(&w, k));
            b.store(&v, j, w);
        });
        let pathway = draft.pathway(set.part, Side::Pre, event, Some(&delay));
        draft.0.pathways[pathway].order = order;
        draft.task(Action::FireGiven(event));
        draft.task(Action::Deliver { kernel, pathway });
        let mut simulation = start(&draft.0, 0).unwrap();
        run_until(&mut simulation, 4.0);
        assert_eq!(floats(&simulation, v.id), [winner, 0.0]);
    }
}

#[test]
fn long_delays_arrive_on_time() {
    let cases: [(&[f64], &[f64]); 3] = [
        (&[0.49, 16_383.0], &[2.0, 16_385.0]),
        (&[0.49, 16_384.0, 19_000.5, 1e15, 1e300], &[2.0, 16_386.0, 19_003.0, -1.0, -1.0]),
        (&[1e300, 1e300], &[-1.0, -1.0]),
    ];
    for (delays, expected) in cases {
        let mut draft = Draft::new();
        let (set, event, delay) = autapses(&mut draft, &[2], delays);
        let (pathway, (kernel, arrival)) =
            (draft.pathway(set.part, Side::Pre, event, Some(&delay)), note_arrival(&mut draft, &set));
        draft.task(Action::Deliver { kernel, pathway });
        let mut simulation = start(&draft.0, 0).unwrap();
        simulation.force_parallel(2).unwrap();
        run_until(&mut simulation, 20_000.0);
        assert_eq!(floats(&simulation, arrival.id), expected);
    }
}

#[test]
fn spikes_in_flight_outlast_new_delays_a_new_time_and_another_time_step() {
    let mut draft = Draft::new();
    let (set, event, delay) = autapses(&mut draft, &[0], &[3.0, 5.0]);
    let (pathway, (kernel, arrival)) =
        (draft.pathway(set.part, Side::Pre, event, Some(&delay)), note_arrival(&mut draft, &set));
    draft.task(Action::Deliver { kernel, pathway });
    let mut simulation = start(&draft.0, 0).unwrap();
    run_until(&mut simulation, 2.0);
    simulation.write_column(delay.id, |mut array| array.set(0, 50.0.into()).unwrap()).unwrap();
    simulation.set_time(100.0).unwrap();
    assert_eq!(simulation.in_flight(pathway), InFlight { dt: 1.0, slots: vec![(1, vec![0]), (3, vec![1])] });
    run_until(&mut simulation, 110.0);
    assert_eq!(floats(&simulation, arrival.id), [101.0, 103.0]);

    simulation.set_in_flight(pathway, InFlight { dt: 0.4, slots: vec![(4, vec![1]), (8, vec![0])] }).unwrap();
    let refused = simulation.set_in_flight(pathway, InFlight { dt: 1.0, slots: vec![(0, vec![2])] });
    assert!(matches!(refused, Err(Error::Invalid(_))));
    run_until(&mut simulation, 120.0);
    assert_eq!(floats(&simulation, arrival.id), [113.0, 112.0]);
}

/// The weights are copied to the ring buffer when the spike is queued.
#[test]
fn a_spike_in_flight_meets_the_weight_that_the_host_wrote_meanwhile() {
    let mut draft = Draft::new();
    let (set, event, delay) = autapses(&mut draft, &[0], &[1.0, 5.0]);
    let group = draft.0.events[event].part;
    let (w, v) = (draft.floats(set.part, vec![1.0, 10.0]), draft.filled(group, Extent::Each, 0.0));
    let kernel = draft.kernel(|b, k| {
        let (j, w) = (b.load(&set.j, k), b.load(&w, k));
        let old = b.load(&v, j);
        let new = b.add(old, w);
        b.store(&v, j, new);
    });
    let pathway = draft.pathway(set.part, Side::Pre, event, Some(&delay));
    draft.0.pathways[pathway].order = DeliveryOrder::Queue;
    draft.task(Action::Deliver { kernel, pathway });
    let mut simulation = start(&draft.0, 0).unwrap();
    run_until(&mut simulation, 3.0);
    simulation.write_column(w.id, |mut array| array.set(1, 200.0.into()).unwrap()).unwrap();
    run_until(&mut simulation, 9.0);
    assert_eq!(floats(&simulation, v.id), [201.0]);
}

#[test]
fn targets_beyond_16_bits_are_reached() {
    for size in [65_536, 65_537] {
        let mut draft = Draft::new();
        let group = draft.group(size as usize);
        let event = draft.given(group, [(0, 0)], None);
        let (set, v) = (draft.pairs(group, group, vec![(0, size - 1)]), draft.filled(group, Extent::Each, 0.0));
        let kernel = draft.kernel(|b, k| {
            let j = b.load(&set.j, k);
            add_to(b, &v, j, 1.0);
        });
        let pathway = draft.pathway(set.part, Side::Pre, event, None);
        draft.task(Action::FireGiven(event));
        draft.task(Action::Deliver { kernel, pathway });
        let mut simulation = start(&draft.0, 0).unwrap();
        run_until(&mut simulation, 1.0);
        assert_eq!(floats(&simulation, v.id).iter().position(|&v| v == 1.0), Some(size as usize - 1));
        assert_eq!(floats(&simulation, set.j.id), [f64::from(size - 1)]);
    }
}

/// These caches add to themselves, so they show how often they were filled.
#[test]
fn a_write_refreshes_the_caches_that_follow_from_it_and_no_others() {
    let mut draft = Draft::new();
    let part = draft.group(1);
    let [x, y, of_x, of_cache, of_y] = [1.0, 1.0, 0.0, 0.0, 0.0].map(|value| draft.floats(part, vec![value]));
    for (input, cache) in [(&x, &of_x), (&of_x, &of_cache), (&y, &of_y)] {
        draft.set_role(cache, Role::Cache);
        let kernel = draft.kernel(|b, i| {
            let input = b.load(input, i);
            blend(b, cache, i, 100.0, input);
        });
        draft.0.refresh.push(Action::Run { kernel, part, over: Over::All });
    }
    let mut simulation = start(&draft.0, 0).unwrap();
    run_until(&mut simulation, 3.0);
    simulation.write_column(x.id, |mut array| array.set(0, 5.0.into()).unwrap()).unwrap();
    run_until(&mut simulation, 4.0);
    run_until(&mut simulation, 5.0);
    assert_eq!([of_x, of_cache, of_y].map(|cache| floats(&simulation, cache.id)[0]), [105.0, 205.0, 1.0]);
}

/// The sum runs on a copy of its weights only if no task writes them, whatever the kernel's declaration says.
#[test]
fn a_sum_follows_weights_that_a_task_or_the_host_changes() {
    for has_task in [false, true] {
        let mut draft = Draft::new();
        let group = draft.group(64);
        let (set, total) =
            (draft.pairs(group, group, (0..64).map(|k| (k, k)).collect()), draft.filled(group, Extent::Each, 0.0));
        let w = ArrayDecl { steady: true, ..draft.filled(set.part, Extent::Each, 1.0) };
        let kernel = draft.kernel(|b, k| {
            let (j, w) = (b.load(&set.j, k), b.load(&w, k));
            blend(b, &total, j, 1.0, w);
        });
        draft.task(Action::Run { kernel, part: set.part, over: Over::All });
        if has_task {
            let kernel = draft.kernel(|b, k| add_to(b, &ArrayDecl { steady: false, ..w.clone() }, k, 1.0));
            draft.task(Action::Run { kernel, part: set.part, over: Over::All });
        }
        let mut simulation = start(&draft.0, 0).unwrap();
        run_until(&mut simulation, 3.0);
        simulation.write_column(w.id, |mut array| array.set(0, 100.0.into()).unwrap()).unwrap();
        run_until(&mut simulation, 4.0);
        assert_eq!(floats(&simulation, total.id)[..2], if has_task { [106.0, 10.0] } else { [103.0, 4.0] });
    }
}

#[test]
fn columns_of_32_bits_are_recorded_and_saved() {
    let mut draft = Draft::new();
    let part = draft.group(1);
    let x = draft.column(part, Storage::F32, Extent::Each, Start::Fill(0.1.into()));
    let n = draft.column(part, Storage::I32, Extent::Each, Start::Fill((-7).into()));
    let monitor = draft.monitor(part, ClockId::MAIN, MonitorKind::State { indices: None, every: 1 }, &[&x, &n]);
    draft.task(Action::Record(monitor));
    let mut simulation = start(&draft.0, 0).unwrap();
    run_until(&mut simulation, 1.0);
    let expected = [TypedVec::Float(vec![0.1f32.into()]), TypedVec::Integer(vec![-7])];
    assert_eq!(simulation.recorded(monitor).values, expected);
    assert!(simulation.snapshot().unwrap().parts["part0"].columns.values().eq(&expected));
}

#[test]
fn what_is_taken_between_pieces_adds_up_to_the_whole() {
    let mut draft = Draft::new();
    let (part, v, event) = firing_group(&mut draft, vec![0.0, 1.0]);
    let trace = draft.monitor(part, ClockId::MAIN, MonitorKind::State { indices: None, every: 4 }, &[&v]);
    let rate = draft.monitor(part, ClockId::MAIN, MonitorKind::Rate { event, span: Span { start: 0, end: 2 } }, &[]);
    [trace, rate].into_iter().for_each(|monitor| draft.task(Action::Record(monitor)));
    let (mut simulation, mut taken) = (start(&draft.0, 0).unwrap(), [Vec::new(), Vec::new()]);
    for end in [0.0, 1.0, 2.0, 6.0] {
        run_until(&mut simulation, end);
        for (taken, monitor) in taken.iter_mut().zip([trace, rate]) {
            taken.extend(simulation.take_recorded(monitor).values[0].iter().map(|value| value.to_f64()));
        }
    }
    assert_eq!(taken, [vec![1.0, 2.0, 2.0, 0.0], vec![0.0, 0.5, 0.5, 0.0, 0.5, 0.5]]);
    assert_eq!([trace, rate].map(|monitor| simulation.recorded_bytes_per_step(monitor)), [6.0, 16.0]);
}

#[test]
fn profiling_times_the_tasks_that_ran() {
    let mut draft = Draft::new();
    let (part, never) = (draft.group(1000), draft.0.clocks.push(Clock::Listed(Arc::default())));
    [ClockId::MAIN, never].into_iter().for_each(|clock| drop(count_ticks(&mut draft, part, clock)));
    let mut simulation = start(&draft.0, 0).unwrap();
    simulation.set_profiling(true);
    run_until(&mut simulation, 2.0);
    assert_eq!(Vec::from_iter(simulation.task_seconds().iter().map(|&seconds| seconds > 0.0)), [true, false]);
}

#[test]
fn columns_begin_at_cache_lines() {
    let mut draft = Draft::new();
    let parts = [3, 5000].map(|size| draft.group(size));
    let columns = [0, 0, 1, 1].map(|part| draft.filled(parts[part], Extent::Each, 0.0));
    let simulation = start(&draft.0, 0).unwrap();
    for simulation in [&simulation, &simulation.clone()] {
        let addresses =
            columns.each_ref().map(|it| simulation.column(it.id).stored.as_slice::<f64>().unwrap().as_ptr().addr());
        assert_eq!(addresses.map(|address| address % 64), [0; 4]);
        assert_ne!(addresses[2] % 4096, addresses[3] % 4096);
    }
}
