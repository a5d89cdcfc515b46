//! Linked variables, which read and write the column of another part.

use saltate_check::Shape;
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Storage, Type};
use saltate_plan::{EntityRef, PartId, Start, TypedVec};
use saltate_syntax::Text;

use super::data;
use super::subject::subject;
use super::values::variable_named;
use crate::compiled::LinkInfo;
use crate::spec;
use crate::symbols::{Context, Link, LinkIndex, Role, Subject, Variable, VariableId, cycle_error, dependency_order};

/// A link whose two variables exist.
struct Pending<'a> {
    spec: &'a spec::Link,
    variable: VariableId,
    source: Subject,
    target: VariableId,
}

/// Gives every variable that is flagged `linked` its link. One that gets none loses its shape, and fails in silence.
pub(super) fn resolve_all(cx: &mut Context, parts: &[&spec::Part]) {
    let mut pending = Vec::new();
    for (index, part) in parts.iter().enumerate() {
        pending.extend(part.links.iter().filter_map(|link| find_variables(cx, PartId::new(index), link)));
    }
    pending.sort_by_key(|link| link.variable);
    let position = |id: VariableId| pending.binary_search_by_key(&id, |link| link.variable).ok();
    let uses: Vec<Vec<usize>> = pending.iter().map(|link| position(link.target).into_iter().collect()).collect();
    let (order, cycles) = dependency_order(&uses);
    for cycle in cycles {
        let names = cycle.iter().map(|&member| &pending[member].spec.name);
        cx.report(cycle_error(names.map(|name| (name.as_str(), Some(name.location())))));
    }
    for link in order.into_iter().map(|position| &pending[position]) {
        let target = &cx.variables[link.target];
        if target.role != Role::Linked || target.link.is_some() {
            resolve(cx, link);
        }
    }
    for variable in cx.variables.iter_mut().filter(|it| it.role == Role::Linked && it.link.is_none()) {
        let (name, has_entry) = (&variable.name, |link: &spec::Link| link.name.as_str() == variable.name);
        if variable.shape.is_some() && !parts[variable.part.index()].links.iter().any(has_entry) {
            let error = Diagnostic::error(Kind::Model, format!("`{name}` is flagged `linked`, but has no link"));
            let help = format!("add `links.{name} = {{ source = \"GROUP\", variable = \"NAME\" }}`");
            cx.diagnostics.push(error.at(variable.declared.clone()).with_help(help));
        }
        variable.shape = None;
    }
}

fn find_variables<'a>(cx: &mut Context, part: PartId, spec: &'a spec::Link) -> Option<Pending<'a>> {
    let variable = variable_named(cx, part, &spec.name);
    let source = subject(cx, &spec.source, &cx.spaces[part].constants.clone())?;
    let target = variable_named(cx, source.part, spec.variable.as_ref().unwrap_or(&spec.name));
    let (variable, target) = (variable?, target?);
    let Variable { name, role, declared, shape: Some(_), .. } = &cx.variables[variable] else { return None };
    if *role != Role::Linked {
        let error = Diagnostic::error(Kind::Model, format!("`{name}` is not flagged `linked`"));
        let error = error.at(spec.name.location()).at(declared.clone());
        return cx.fail(error.with_help(format!("declare it as `{name} : UNIT (linked)`")));
    }
    Some(Pending { spec, variable, source, target })
}

fn resolve(cx: &mut Context, link: &Pending<'_>) -> Option<()> {
    let (variable, target) = (&cx.variables[link.variable], &cx.variables[link.target]);
    let (shape, target_shape, name) = (variable.shape?, target.shape?, &variable.name);
    let refuse = |kind: Kind, message: String| Diagnostic::error(kind, message).at(link.spec.name.location());
    if shape.dimension != target_shape.dimension {
        let message =
            format!("`{name}` is in {}, but `{}` is in {}", shape.dimension, target.name, target_shape.dimension);
        return cx.fail(refuse(Kind::Unit, message).at(variable.declared.clone()).at(target.declared.clone()));
    }
    if cx.spaces[target.part].is_synapses() && !target.shared {
        let error = refuse(Kind::Model, "of the variables of synapses, only a shared one can be linked to".into());
        return cx.fail(error.with_help("to collect the synapses' values in a group, use a `(summed)` variable"));
    }
    let is_single = target.shared || cx.size_of(link.source) == Some(1);
    if variable.shared && !is_single {
        let message = format!("`{name}` is shared, but `{}` has a value for each element", target.name);
        return cx.fail(refuse(Kind::Model, message).at(variable.declared.clone()));
    }
    let (part, is_shared) = (variable.part, variable.shared || target.shared);
    let index = match &link.spec.index {
        _ if is_shared => LinkIndex::First,
        Some(spec::LinkIndex::Numbers(indices)) => LinkIndex::Through(listed_index(cx, link, indices)?),
        Some(spec::LinkIndex::Variable(name)) => LinkIndex::Through(variable_index(cx, link, name)?),
        None if is_single && cx.spaces[part].size != Some(1) => LinkIndex::First,
        None if cx.spaces[part].size == Some(cx.size_of(link.source)?) => LinkIndex::Same,
        None if cx.spaces[part].size.is_none() && !cx.spaces[part].is_synapses() => return None,
        None => {
            let message = format!("`{}` and the source of `{name}` differ in size", cx.name_of(part));
            let help = "add an `index`: a list with an element of the source for each, or an integer variable";
            return cx.fail(refuse(Kind::Model, message).at(link.spec.source.location()).with_help(help));
        }
    };
    let variable = &mut cx.variables[link.variable];
    variable.link = Some(Link { variable: link.target, first: link.source.start(), index });
    (variable.shape, variable.shared) = (Some(target_shape), is_shared);
    Some(())
}

fn listed_index(cx: &mut Context, link: &Pending<'_>, list: &spec::Data) -> Option<VariableId> {
    let part = cx.variables[link.variable].part;
    let source = (link.spec.source.as_str(), cx.size_of(link.source));
    let indices = data::indices(list, "index", source, &cx.spaces[part].constants, &mut cx.diagnostics)?;
    if let Some(size) = cx.spaces[part].size.filter(|&size| size != indices.iter().len()) {
        let message = format!("`index` needs {size} values, but there are {}", indices.iter().len());
        return cx.fail(Diagnostic::error(Kind::Model, message).at(list.location.clone()));
    }
    let name = format!("{}_index", link.spec.name.as_str());
    let id = cx.add_unnamed(Variable::new(&name, part, Some(Shape::INTEGER), Role::BuiltIn));
    let column = cx.store(id);
    let indices = TypedVec::Integer(indices.iter().map(i64::from).collect());
    cx.plan.columns[column.index()].start = Start::Given(indices.into());
    cx.set_storage(id, Storage::U32);
    set_bound(cx, id, link.source);
    Some(id)
}

fn variable_index(cx: &mut Context, link: &Pending<'_>, name: &Text) -> Option<VariableId> {
    let id = variable_named(cx, cx.variables[link.variable].part, name)?;
    let variable = &cx.variables[id];
    if variable.role != Role::Parameter || variable.shape?.ty != Type::Integer || !variable.sums.is_empty() {
        let error = Diagnostic::error(Kind::Type, "the index of a link must be an integer parameter");
        let help = format!("declare one, as in `{}_index : integer (constant)`", link.spec.name.as_str());
        return cx.fail(error.at(name.location()).at(variable.declared.clone()).with_help(help));
    }
    set_bound(cx, id, link.source);
    Some(id)
}

/// Has the runtime check an index whenever it is set. No step may then change it.
fn set_bound(cx: &mut Context, index: VariableId, source: Subject) {
    if let (Some(stored), Some(size)) = (cx.variables[index].stored, cx.size_of(source)) {
        let bound = &mut cx.plan.columns[stored.array.index()].bound;
        *bound = Some(bound.unwrap_or(u32::MAX).min(size as u32));
    }
}

/// The links of a part that go through an index.
pub(super) fn describe(cx: &Context, part: PartId, spec: &spec::Part) -> Vec<LinkInfo> {
    let describe = |link: &spec::Link| {
        let variable = &cx.variables[*cx.spaces[part].variables.get(link.name.as_str())?];
        let LinkIndex::Through(index) = variable.link?.index else { return None };
        let location = match link.index.as_ref()? {
            spec::LinkIndex::Numbers(list) => list.location.clone(),
            spec::LinkIndex::Variable(name) => Some(name.location()),
        };
        Some(LinkInfo { name: variable.name.clone(), index: cx.variables[index].stored?.array, location })
    };
    spec.links.iter().filter_map(describe).collect()
}
