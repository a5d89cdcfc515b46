//! What the passes must not do to a general schedule.

use saltate_plan::{DeliveryOrder, Plan, Role};

use super::compile;

const CELLS: &str = "[groups.g]
    size = 8
    equations = '''dv/dt = 1/ms : 1\nx : 1\ny : 1'''
    threshold = 'v > 1'
    reset = 'v = 0'
    record_spikes = false";

/// The names of each task, with a `+` where tasks are fused.
fn tasks(more: &str) -> Vec<String> {
    compile(&format!("{CELLS}\n{more}")).plan.step.iter().map(|task| task.names.join("+")).collect()
}

fn role(plan: &Plan, name: &str) -> Role {
    plan.columns.iter().find(|column| column.name == name).unwrap().role
}

#[test]
fn fusion_passes_only_tasks_that_it_does_not_affect() {
    let monitor = |keys: &str| tasks(&format!("[monitors.m]\nsource = 'g'\nwhen = 'after_groups'\n{keys}"));
    assert_eq!(monitor("variables = ['x']"), ["g.update+g.threshold", "m", "g.reset"]);
    // The threshold cannot pass a reader of the last step's spikes, so the update moves down.
    assert_eq!(monitor("kind = 'spikes'"), ["m", "g.update+g.threshold", "g.reset"]);
    assert_eq!(monitor("kind = 'spikes'\nvariables = ['v']"), ["g.update", "m", "g.threshold", "g.reset"]);
    assert_eq!(tasks("[host_tasks.h]\nwhen = 'after_groups'"), ["g.update", "h", "g.threshold", "g.reset"]);
}

#[test]
fn fusion_joins_only_the_same_elements_on_the_same_clock() {
    let block = |keys: &str| tasks(&format!("[run_regularly.b]\ncode = 'x += 1'\n{keys}"));
    assert_eq!(block("group = 'g'\ndt = '100*us'"), ["b+g.update+g.threshold", "g.reset"]);
    assert_eq!(block("group = 'g'\ndt = '1*ms'"), ["b", "g.update+g.threshold", "g.reset"]);
    assert_eq!(block("group = 'g[:4]'"), ["b", "g.update+g.threshold", "g.reset"]);
}

#[test]
fn an_element_that_reads_another_waits_for_all_updates() {
    let text = "[groups.g]
        size = 2
        equations = '''dv/dt = 1/ms : 1\nother : 1 (linked)'''
        links.other = { source = 'g', variable = 'v', index = [1, 0] }
        events.behind = 'other > v'";
    assert_eq!(compile(text).plan.step.len(), 2);
}

#[test]
fn every_one_of_many_groups_is_fused() {
    let text: String = (0..300).map(|number| CELLS.replace("groups.g", &format!("groups.g{number}")) + "\n").collect();
    assert_eq!(compile(&text).plan.step.len(), 600);
}

#[test]
fn a_built_in_variable_stays_if_it_is_kept_or_code_that_is_switched_off_reads_it() {
    let plan = |more: &str| compile(&format!("{CELLS}\nrefractory = '1*ms'\n{more}")).plan;
    let reader = "[run_regularly.b]\ngroup = 'g'\ncode = 'x = int(not_refractory)'\nactive = false";
    assert_eq!(role(&plan(""), "not_refractory"), Role::Unused);
    assert_eq!(role(&plan("keep = ['not_refractory']"), "not_refractory"), Role::Internal);
    assert_eq!(role(&plan(reader), "not_refractory"), Role::Internal);

    let synapses = "[synapses.s]\nsource = 'g'\ntarget = 'g'\non_pre = 'x += 1'";
    let reader = "pathways.post = { code = 'y = lastupdate/ms', active = false }";
    assert_eq!(role(&plan(synapses), "lastupdate"), Role::Unused);
    let plan = plan(&format!("{synapses}\n{reader}"));
    assert_eq!(role(&plan, "lastupdate"), Role::Internal);
    assert!(plan.to_string().contains("out lastupdate"));
}

#[test]
fn a_writer_that_is_switched_off_does_not_prevent_a_cache() {
    let refreshes = |active: bool| {
        let writer = format!("[run_regularly.b]\ngroup = 'g[:2]'\ncode = 'y += 1'\nactive = {active}");
        compile(&format!("{CELLS}\nevery_step = 'x = exp(y)'\n{writer}")).plan.refresh.len()
    };
    assert_eq!([refreshes(true), refreshes(false)], [0, 1]);
}

#[test]
fn only_pathways_that_add_to_their_targets_are_delivered_as_queued() {
    for (code, order) in [
        ("x += w; y -= 2*w; w = 0", DeliveryOrder::Queue),
        ("x_pre += v", DeliveryOrder::Queue),
        ("x = w", DeliveryOrder::Number),
        ("x += w*x", DeliveryOrder::Number),
        ("x += x_pre", DeliveryOrder::Number),
        ("x += 1; w = x", DeliveryOrder::Number),
        ("x = w - x", DeliveryOrder::Number),
        ("x = clip(x + w, 0, 1)", DeliveryOrder::Number),
    ] {
        let synapses = format!("[synapses.s]\nsource = 'g'\ntarget = 'g'\nequations = 'w : 1'\non_pre = '{code}'");
        let plan = compile(&format!("{CELLS}\n{synapses}")).plan;
        assert_eq!(plan.pathways.values().next().unwrap().order, order, "{code}");
    }
}
