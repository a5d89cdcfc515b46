//! Pathways and their delays. `on_pre` and `on_post` are the pathways `pre` and `post`.

use rustc_hash::{FxHashMap, FxHashSet};
use saltate_diagnostics::{Diagnostic, Kind, Location};
use saltate_ir::Scalar;
use saltate_plan::{DeliveryOrder, EventId, Extent, Side, Start};
use saltate_syntax::{Text, is_name};
use saltate_units::{Dimension, format_quantity};

use super::expression::expression;
use super::group::{Group, event_named};
use super::lint::warn_of_unused_delay;
use super::part::Part;
use super::statements::{Assignment, Block, When, assign, block};
use super::text::one_of;
use super::timing::{Slot, Timing};
use crate::spec;
use crate::symbols::{Context, Expr, Place, VariableId};

const SIDES: [(&str, Side); 2] = [("pre", Side::Pre), ("post", Side::Post)];

const ORDERS: [(&str, DeliveryOrder); 2] = [("number", DeliveryOrder::Number), ("queue", DeliveryOrder::Queue)];

pub(crate) struct Pathway {
    pub name: String,
    pub side: Side,
    pub event: EventId,
    pub block: Block,
    pub delay: Option<VariableId>,
    /// What sets the delays.
    pub delay_location: Option<Location>,
    pub order: DeliveryOrder,
    pub timing: Timing,
}

/// The error for a delay that is negative or not finite.
pub fn bad_delay(seconds: f64) -> Diagnostic {
    let found = format_quantity(seconds, Dimension::SECOND);
    Diagnostic::error(Kind::Model, format!("a delay must be finite and not negative, but one is {found}"))
}

fn delay_variable(pathway: &str) -> String {
    if pathway == "pre" { "delay".to_owned() } else { format!("delay_{pathway}") }
}

/// The names of the variables that hold the delays.
///
/// `delay_post` can also mean the target's `delay`, so it is made only where the model asks for it.
pub(super) fn delay_variables(spec: &spec::Synapses) -> Vec<String> {
    let mut names = vec!["delay".to_owned()];
    let mut named = spec.part.values.iter().map(|(name, _)| name).chain(&spec.part.keep);
    if spec.on_post.is_some() && named.any(|name| name.as_str() == "delay_post") {
        names.push("delay_post".to_owned());
    }
    names.extend(spec.pathways.iter().map(|pathway| delay_variable(pathway.name.as_str())));
    let mut seen = FxHashSet::default();
    names.retain(|name| seen.insert(name.clone()));
    names
}

/// The pathways of a set of synapses, and the statements that their keys `delay` stand for.
pub(super) fn check_all(
    cx: &mut Context,
    part: &mut Part,
    spec: &spec::Synapses,
    groups: &[Group],
) -> (Vec<Pathway>, Vec<(String, Block)>) {
    let tables = tables(cx, spec);
    let (mut locations, mut blocks) = (FxHashMap::default(), Vec::new());
    for name in delay_variables(spec) {
        let table = tables.iter().find(|table| delay_variable(table.name.as_str()) == name);
        let key = table.and_then(|table| table.delay.as_ref()).or(spec.delay.as_ref().filter(|_| name == "delay"));
        let id = cx.spaces[part.id].variables[&name];
        let first = key.and_then(|text| delay_key(cx, id, text));
        locations.insert(id, settle_delay(cx, id, first.as_ref(), part, &spec.part));
        part.kept.extend(cx.variables[id].stored.map(|stored| stored.array));
        if let Some(first) = first {
            blocks
                .push((name, Block { when: When::Init, assignments: vec![first], temporaries: FxHashMap::default() }));
        }
    }
    let order = spec.delivery_order.as_ref().and_then(|text| cx.accept(one_of(text, "delivery order", &ORDERS)));
    let mut pathways = Vec::new();
    for table in &tables {
        let name = table.name.as_str();
        part.describe(&format!("on_{name}"), table.code.as_ref());
        let Some(mut pathway) = pathway(cx, part, table, &spec.part, groups) else { continue };
        pathway.order = order.unwrap_or(pathway.order);
        pathway.delay_location = pathway.delay.and_then(|id| locations.get(&id)?.clone());
        if cx.plan.clocks[pathway.timing.clock].dt().is_none() {
            pathway.delay = None;
            if let Some(place) = &pathway.delay_location {
                let message = "a pathway on a clock with listed `times` cannot have a delay";
                cx.report(Diagnostic::error(Kind::Model, message).at(place.clone()));
            }
        }
        if name == "pre" && pathway.delay_location.is_none() {
            warn_of_unused_delay(cx, part.id);
        }
        pathways.push(pathway);
    }
    (pathways, blocks)
}

/// The tables of all pathways, with those that `on_pre` and `on_post` stand for.
fn tables(cx: &mut Context, spec: &spec::Synapses) -> Vec<spec::Pathway> {
    let mut tables = Vec::new();
    for (name, code) in [("pre", &spec.on_pre), ("post", &spec.on_post)] {
        if code.is_some() {
            let (name, timing) = (Text::new("pathway", name), spec::Timing::default());
            tables.push(spec::Pathway { name, side: None, code: code.clone(), event: None, delay: None, timing });
        }
    }
    let mut seen: FxHashSet<String> = tables.iter().map(|table| table.name.as_str().to_owned()).collect();
    for table in &spec.pathways {
        let name = table.name.as_str();
        let refuse = |why: &str| {
            Diagnostic::error(Kind::Name, format!("the pathway `{}` {why}", name.escape_debug()))
                .at(table.name.location())
        };
        if !is_name(name) {
            cx.report(refuse("needs another name").with_help("use letters, digits and `_`"));
        } else if !seen.insert(name.to_owned()) {
            cx.report(refuse("is defined twice").with_note("`on_pre` and `on_post` are the pathways `pre` and `post`"));
        } else if let ("pre", Some(_), Some(other)) = (name, &table.delay, &spec.delay) {
            cx.report(refuse("has two keys `delay`").at(other.location()));
        } else {
            tables.push(table.clone());
        }
    }
    tables
}

fn pathway(
    cx: &mut Context,
    part: &Part,
    table: &spec::Pathway,
    spec: &spec::Part,
    groups: &[Group],
) -> Option<Pathway> {
    let (name, space) = (table.name.as_str(), &cx.spaces[part.id]);
    let (delay, constants) = (space.variables.get(&delay_variable(name)).copied(), space.constants.clone());
    let block = block(cx, part.id, table.code.as_ref(), When::Pathway);
    let side = match &table.side {
        Some(side) => cx.accept(one_of(side, "side", &SIDES))?,
        None if name == "post" => Side::Post,
        None => Side::Pre,
    };
    let if_none = ("these statements can never run", table.code.as_ref().unwrap_or(&table.name));
    let event = event_named(cx, groups, cx.spaces[part.id].end(side)?.part, table.event.as_ref(), if_none)?;
    let (order, active) = (if side == Side::Pre { -1 } else { 1 }, spec.active.unwrap_or(true));
    let mut timing = Timing { clock: event.timing.clock, slot: Slot::SYNAPSES, order, active };
    if matches!(name, "pre" | "post") {
        timing = timing.with_entry(cx, part.id, spec, &format!("on_{name}"));
    }
    Some(Pathway {
        name: name.to_owned(),
        side,
        event: event.id,
        block,
        delay,
        delay_location: None,
        order: DeliveryOrder::Number,
        timing: timing.with_keys(cx, &table.timing, &constants),
    })
}

fn delay_key(cx: &mut Context, target: VariableId, text: &Text) -> Option<Assignment> {
    let value = expression(cx, cx.variables[target].part, text)?;
    assign(cx, target, &value, When::Init)?;
    let text = format!("{} = {}", cx.variables[target].name, value.fragment().on_one_line());
    Some(Assignment { target, place: Place::Own, value, text })
}

/// Makes a delay shared if it is the same for all, checks what is known of it, and says where it is set.
fn settle_delay(
    cx: &mut Context,
    delay: VariableId,
    key: Option<&Assignment>,
    part: &Part,
    spec: &spec::Part,
) -> Option<Location> {
    let column = cx.variables[delay].stored?.array;
    let given = spec.values.iter().find(|(name, _)| name.as_str() == cx.variables[delay].name).map(|(_, data)| data);
    if let (Some(key), Some(given)) = (key, given) {
        let error = Diagnostic::error(Kind::Model, "this delay would overwrite those in `values`");
        cx.report(error.at(key.value.location()).at(given.location.clone()));
    }
    let assignments = key.into_iter().chain(&part.init.assignments);
    let values: Vec<&Expr> = assignments.filter(|it| it.target == delay).map(|it| &it.value).collect();
    // `delay = 2*delay` keeps a shared delay shared.
    cx.variables[delay].shared = true;
    let is_shared = given.is_none()
        && !part.kept.contains(&column)
        && values.iter().all(|value| cx.is_shared(value) && value.stateful_call().is_none());
    cx.variables[delay].shared = is_shared;
    cx.plan.columns[column.index()].extent = if is_shared { Extent::Shared } else { Extent::Each };

    let is_bad = |seconds: &f64| !(0.0..f64::INFINITY).contains(seconds);
    if let Some(last) = values.last() {
        if let Some(seconds) = last.constant().map(Scalar::to_f64).filter(is_bad) {
            cx.report(bad_delay(seconds).at(last.location()));
        }
        return Some(last.location());
    }
    let (given, Start::Given(start)) = (given?, &cx.plan.column(column).start) else { return None };
    let bad = start.iter().map(Scalar::to_f64).enumerate().find(|(_, seconds)| is_bad(seconds));
    cx.diagnostics.extend(bad.map(|(row, seconds)| bad_delay(seconds).at(given.locate(row))));
    given.location.clone()
}
