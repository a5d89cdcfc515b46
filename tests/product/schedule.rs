//! Clocks, slots, events, pathways, subgroups, links and monitors, in models whose results are known by hand.

use saltate::units::ms;
use saltate::{Model, Simulation};

use crate::{QUICK, assert_close, si};

/// Runs a model with steps of 1 ms on each target. It goes through `to_toml`, so every key must survive that.
pub fn runs(text: &str, steps: u32) -> [Simulation; 2] {
    let model: Model = format!("dt = '1*ms'\n{text}").parse().unwrap();
    let model: Model = model.to_toml().unwrap().parse().unwrap();
    QUICK.map(|target| {
        let mut simulation = model.compile(target).unwrap().start().unwrap();
        simulation.run(f64::from(steps) * ms).unwrap();
        simulation
    })
}

/// Each of `expected` is a part, a variable and its values after the run.
#[track_caller]
fn assert_gives(text: &str, steps: u32, expected: &[(&str, &str, &[f64])]) {
    for simulation in runs(text, steps) {
        for &(part, variable, values) in expected {
            assert_close(&si(&simulation, part, variable), values, 1e-12);
        }
    }
}

#[test]
fn a_group_has_the_time_and_the_step_of_its_own_clock() {
    let text = "[groups.slow]
        size = 1
        dt = '3*ms'
        constants.twice = '2*dt'
        equations = '''dx/dt = 1/ms : 1\ncalls : 1\nlast : 1\nnow = t/ms : 1'''
        every_step = 'calls += 1; last = (t + twice)/ms'
        [groups.fast]
        size = 1
        equations = '''seen : 1\nnow : 1 (linked)'''
        links.now.source = 'slow'
        every_step = 'seen = 100*seen + now'";
    // Between its ticks, a clock shows its next one.
    let expected: [(_, _, &[f64]); 4] =
        [("slow", "x", &[6.0]), ("slow", "calls", &[2.0]), ("slow", "last", &[9.0]), ("fast", "seen", &[3_03_03_06.0])];
    assert_gives(text, 5, &expected);
}

#[test]
fn blocks_run_at_their_own_ticks_and_at_listed_times() {
    let text = "groups.g = { size = 1, equations = '''a : 1\nb : 1''' }
        run_regularly.often = { group = 'g', code = 'a += gain', dt = '0.25*ms', constants.gain = 2 }
        run_regularly.listed = { group = 'g', code = 'b = 10*b + t/ms', times = { data = [3, 1, 1.5, 9], unit = 'ms' } }";
    assert_gives(text, 5, &[("g", "a", &[40.0]), ("g", "b", &[123.0])]);
}

#[test]
fn tasks_run_by_slot_then_by_order_then_by_their_place_in_the_file() {
    let text = "[groups.g]
        size = 1
        equations = 'x : 1'
        threshold = 'True'
        reset = 'x = 10*x + 6'
        every_step = 'x = 10*x + 4'
        schedule.every_step.when = 'groups'
        [run_regularly]
        a = { group = 'g', code = 'x = 10*x + 7', when = 'after_resets' }
        b = { group = 'g', code = 'x = 10*x + 2' }
        c = { group = 'g', code = 'x = 10*x + 3' }
        d = { group = 'g', code = 'x = 10*x + 1', order = -1 }
        e = { group = 'g', code = 'x = 10*x + 5', when = 'before_resets' }
        f = { group = 'g', code = 'x = 0', when = 'end', active = false }";
    assert_gives(text, 1, &[("g", "x", &[1_234_567.0])]);
}

#[test]
fn a_task_between_the_update_and_the_threshold_is_seen_by_the_threshold() {
    let text = "[groups.g]
        size = 2
        equations = '''dv/dt = 1/ms : 1\nspikes : 1'''
        threshold = 'v > 0.5'
        reset = 'spikes += 1; v = 0'
        [run_regularly.clamp]
        group = 'g[1:]'
        code = 'v = 0'
        when = 'before_thresholds'";
    assert_gives(text, 3, &[("g", "spikes", &[3.0, 0.0])]);
}

#[test]
fn what_is_cached_follows_every_writer_and_is_fresh_for_a_late_reader() {
    let text = "[groups.g]
        size = 2
        equations = '''level : 1\ngain : 1\nlate : 1\nearly : 1'''
        threshold = 'i == 1'
        reset = 'level += 1'
        every_step = 'early = exp(gain)'
        [groups.other]
        size = 2
        equations = 'gain : 1 (linked)'
        links.gain.source = 'g'
        every_step = 'gain += 1'
        [run_regularly.reader]
        group = 'g'
        code = 'late = exp(level)'
        when = 'end'";
    assert_gives(text, 3, &[("g", "late", &[1.0, 3_f64.exp()]), ("g", "early", &[2_f64.exp(); 2])]);
}

#[test]
fn custom_events_have_statements_pathways_and_monitors() {
    let text = "[groups.g]
        size = 2
        equations = '''dx/dt = (i + 1)/ms : 1\nheard : 1\ndouble = 2*x : 1'''
        events.full = 'x > 2.5'
        run_on_event.full = 'x = 0'
        [synapses.s]
        source = 'g'
        target = 'g'
        j = '1 - i'
        pathways.tell = { event = 'full', code = 'heard += x_pre' }
        [monitors.m]
        source = 'g'
        kind = 'spikes'
        event = 'full'
        variables = ['x', 'double']";
    for mut simulation in runs(text, 4) {
        assert_close(&si(&simulation, "g", "heard"), &[8.0, 3.0], 1e-12);
        let events = simulation.take_spikes("m").unwrap();
        assert_eq!(events.indices.to_vec(), [1, 0, 1]);
        assert_close(&events.get("double").unwrap().si().to_vec(), &[8.0, 6.0, 8.0], 1e-12);
    }
}

#[test]
fn each_pathway_has_its_own_delays_on_either_side() {
    let text = "groups.a = { size = 1, spikes = { i = [0], t = [1], unit = 'ms' } }
        groups.b = { size = 2, spikes = { i = [0, 1], t = [2, 2], unit = 'ms' } }
        [synapses.s]
        source = 'a'
        target = 'b'
        equations = '''x : 1\ny : 1\nz : 1'''
        on_pre = 'x = t/ms'
        delay = '2*ms'
        pathways.slow = { code = 'y = t/ms', delay = '(4 + j)*ms' }
        pathways.post = { code = 'z = t/ms' }
        values.delay_post = { data = [0, 5], unit = 'ms' }";
    assert_gives(text, 9, &[("s", "x", &[3.0, 3.0]), ("s", "y", &[5.0, 6.0]), ("s", "z", &[2.0, 7.0])]);
}

#[test]
fn the_delivery_order_decides_who_writes_last() {
    for (order, winner) in [("number", 1.0), ("queue", 0.0)] {
        let text = format!(
            "groups.a = {{ size = 2, spikes = {{ i = [0, 1], t = [2, 1], unit = 'ms' }} }}
            groups.b = {{ size = 1, equations = 'v : 1', init = 'v = -1' }}
            synapses.s = {{ source = 'a', target = 'b', on_pre = 'v = i', delay = '(1 + i)*ms', delivery_order = '{order}' }}"
        );
        assert_gives(&text, 4, &[("b", "v", &[winner])]);
    }
}

#[test]
fn in_a_subgroup_indices_and_sizes_are_its_own() {
    let text = "constants.split = 2
        [groups.g]
        size = 5
        equations = '''x : 1\ngot : 1\ntotal : 1\nplace = i : 1'''
        threshold = 'i == 3'
        init = 'total = -1'
        [run_regularly.tail]
        group = 'g[-3:]'
        code = 'x = 100*N + 10*i + place'
        [synapses.s]
        source = 'g[split:]'
        target = 'g[1:split + 1]'
        connect = 'j == i'
        equations = 'total_post = 1 + j : 1 (summed)'
        on_pre = 'got += 1000*N_pre + 100*N_post + 10*i + place_pre'
        [synapses.t]
        source = 'g[0]'
        target = 'g[4:]'
        equations = 'total_post = 7 : 1 (summed)'
        [monitors]
        state = { source = 'g[2:]', variables = ['x'], record = [2, 0], when = 'end' }
        spikes = { source = 'g[2:]', kind = 'spikes' }
        rate = { source = 'g[3:]', kind = 'rate' }";
    for mut simulation in runs(text, 1) {
        assert_eq!(si(&simulation, "g", "x"), [0.0, 0.0, 302.0, 313.0, 324.0]);
        assert_eq!(si(&simulation, "g", "got"), [0.0, 0.0, 3213.0, 0.0, 0.0]);
        assert_eq!(si(&simulation, "g", "total"), [-1.0, 1.0, 2.0, -1.0, 7.0]);
        assert_eq!(simulation.take_traces("state").unwrap().get("x").unwrap().si().row(0).to_vec(), [324.0, 302.0]);
        assert_eq!(simulation.take_spikes("spikes").unwrap().indices.to_vec(), [1]);
        assert_eq!(simulation.take_rates("rate").unwrap().rates.si().to_vec(), [500.0]);
    }
}

#[test]
fn links_read_and_write_in_every_form() {
    let text = "[groups.reader]
        size = 2
        equations = '''
            same : 1 (linked)
            listed : 1 (linked)
            indexed : 1 (linked)
            level : 1 (linked)
            single : 1 (linked)
            k : integer
            sum : 1'''
        links.same = { source = 'g[1:3]', variable = 'v' }
        links.listed = { source = 'g[1:]', variable = 'v', index = [2, 0] }
        links.indexed = { source = 'g', variable = 'twice', index = 'k' }
        links.level.source = 'g'
        links.single = { source = 'g[3]', variable = 'v' }
        init = 'k = 3*i'
        every_step = 'sum = 10000*same + 1000*listed + 100*indexed + 10*level + single'
        [groups.g]
        size = 4
        equations = '''v : 1\ntwice = 2*v : 1\nlevel : 1 (shared)'''
        init = 'v = i + 1; level = 5'
        threshold = 'i == 0'
        [synapses.s]
        source = 'g'
        target = 'reader'
        on_pre = 'listed_post += 10*(j + 1)'";
    assert_gives(text, 1, &[("reader", "sum", &[24_254.0, 32_854.0]), ("g", "v", &[1.0, 22.0, 3.0, 14.0])]);
}

#[test]
fn synapses_can_be_the_ends_of_synapses() {
    let text = "groups.g = { size = 3, equations = 'v : 1', init = 'v = 10**i' }
        groups.glia = { size = 2, equations = 'total : 1' }
        synapses.s = { source = 'g', target = 'g', connect = 'i < j', equations = 'drop = v_post - v_pre : 1' }
        [synapses.sense]
        source = 's'
        target = 'glia'
        j = 'int(drop_pre > 50)'
        equations = 'total_post = drop_pre : 1 (summed)'";
    assert_gives(text, 1, &[("glia", "total", &[9.0, 189.0])]);
}

#[test]
fn poisson_input_acts_after_the_threshold_and_spares_the_refractory() {
    let text = "[groups.g]
        size = 3
        equations = 'dv/dt = 0/ms : 1 (unless refractory)'
        threshold = 'i == 2 or v > 0'
        refractory = '5*ms'
        [poisson_inputs.p]
        target = 'g[1:]'
        target_var = 'v'
        N = '0.7*170'
        rate = '1*kHz'
        weight = '2 + i'";
    for mut simulation in runs(text, 1) {
        assert_eq!(si(&simulation, "g", "v"), [0.0, 238.0, 0.0]);
        assert_eq!(simulation.take_spikes("g").unwrap().indices.to_vec(), [2]);
    }
}

#[test]
fn tasks_with_the_same_code_draw_their_own_numbers() {
    let text = "groups.g = { size = 500, equations = '''a : 1\nb : 1\nc : 1\nd : 1''' }
        run_regularly.x = { group = 'g', code = 'a = rand()' }
        run_regularly.x_2 = { group = 'g', code = 'b = rand()' }
        poisson_inputs.x = { target = 'g', target_var = 'c', N = 1000, rate = '50*Hz', weight = 1 }
        poisson_inputs.y = { target = 'g', target_var = 'd', N = 1000, rate = '50*Hz', weight = 1 }";
    let [simulation, _] = runs(text, 1);
    let [a, b, c, d] = ["a", "b", "c", "d"].map(|name| si(&simulation, "g", name));
    assert!(a.iter().zip(&b).chain(c.iter().zip(&d)).all(|(x, y)| x != y));
    assert_close(&[c.iter().sum::<f64>() / 500.0], &[50.0], 0.03);
}

#[test]
fn given_spikes_repeat_and_need_not_be_kept() {
    let text =
        "groups.a = { size = 1, spikes = { i = [0], t = [1], unit = 'ms', period = '3*ms' }, record_spikes = false }
        groups.b = { size = 1, equations = 'times : 1' }
        synapses.s = { source = 'a', target = 'b', on_pre = 'times = 10*times + t/ms' }";
    for mut simulation in runs(text, 9) {
        assert_close(&si(&simulation, "b", "times"), &[147.0], 1e-12);
        assert!(simulation.take_spikes("a").is_err());
    }
}

#[test]
fn variables_of_32_bits_are_rounded_when_they_are_stored_and_times_are_not() {
    let text = "[groups.g]
        size = 1
        dtype = 'float32'
        equations = '''x : 1\ny : 1\ntime : second'''
        every_step = 'x = 0.1; y = (x - 0.1)*2**30; time = 0.1*second'";
    let rounded = f64::from(0.1_f32);
    let difference = f64::from(((rounded - 0.1) * 2_f64.powi(30)) as f32);
    assert_gives(text, 1, &[("g", "x", &[rounded]), ("g", "y", &[difference]), ("g", "time", &[0.1])]);
}

#[test]
fn a_group_that_is_switched_off_does_not_repeat_its_last_spikes() {
    let text = |active: bool| {
        format!(
            "dt = '1*ms'
            groups.a = {{ size = 1, threshold = 'True', active = {active} }}
            groups.b = {{ size = 1, equations = 'count : 1' }}
            synapses.s = {{ source = 'a', target = 'b', on_pre = 'count += 1' }}"
        )
    };
    let mut simulation = crate::start(&text(true));
    simulation.run(2.0 * ms).unwrap();
    simulation.reconfigure(&text(false).parse().unwrap()).unwrap();
    simulation.run(3.0 * ms).unwrap();
    assert_eq!(si(&simulation, "b", "count"), [2.0]);
}
