//! Sets of synapses: paths, delays, event-driven and summed variables.

use saltate_check::Shape;
use saltate_diagnostics::{Diagnostic, Kind, Location};
use saltate_ir::{Access, ArrayId, Kernel, Op, Storage, Usage};
use saltate_plan::{Action, Connect, Extent, Firing, Over, PartId, PartKind, Side, Start};
use saltate_syntax::{Text, parse_equations};
use saltate_units::{Dimension, format_quantity};

use crate::compiler::Compiler;
use crate::connect::Pairing;
use crate::frame::Frame;
use crate::integrate::System;
use crate::part::Common;
use crate::schedule::Stages;
use crate::statements::{Block, When};
use crate::variable::{Changes, Place, Role, Variable, VariableId};
use crate::{PartInfo, spec};

pub(crate) struct Synapses<'a> {
    spec: &'a spec::Synapses,
    common: Common,
    pairing: Option<Pairing>,
    paths: [(Side, Block); 2],
    event_driven: Option<System>,
    delay: VariableId,
    /// `None` where the user keeps a `lastupdate` of their own.
    lastupdate: Option<VariableId>,
}

impl Compiler {
    /// `fires` says of each group whether it can spike.
    pub fn synapses<'a>(&mut self, part: PartId, spec: &'a spec::Synapses, fires: &[bool]) -> Synapses<'a> {
        for (name, start) in [("i", Start::SourceIndex), ("j", Start::TargetIndex)] {
            let id = self.add_built_in(part, name, Shape::INTEGER, Extent::Each, start);
            if let Some(stored) = &mut self.variables[id].stored {
                (stored.storage, self.plan.columns[stored.array.index()].storage) = (Storage::U32, Storage::U32);
            }
        }
        // No other variable of the synapses exists while they are being made.
        let pairing = self.pairing(part, spec);
        self.add_built_in(part, "N", Shape::INTEGER, Extent::Shared, Start::Count);
        self.add_built_in(part, "N_outgoing", Shape::INTEGER, Extent::Sources, Start::Outgoing);
        self.add_built_in(part, "N_incoming", Shape::INTEGER, Extent::Targets, Start::Incoming);
        let delay = self.add_built_in(part, "delay", Shape::TIME, Extent::Each, Start::Fill(0.0.into()));
        (self.variables[delay].role, self.variables[delay].constant) = (Role::Parameter, true);
        let lastupdate = (!keeps_own_lastupdate(&spec.part)).then(|| {
            let id = self.add_built_in(part, "lastupdate", Shape::TIME, Extent::Each, Start::Fill(0.0.into()));
            self.variables[id].changes = Changes::Often;
            id
        });

        let mut common = self.common(part, &spec.part);
        let size = spec.pairs.as_ref().map(|(sources, _)| sources.location.clone());
        common.info.size = size
            .unwrap_or_else(|| Some(spec.p.as_ref().or(spec.connect.as_ref()).unwrap_or(&spec.part.name).location()));
        self.start_values(&mut common, &spec.part);
        common.info.delay = self.settle_delay(delay, &common, &spec.part);
        if common.info.delay.is_none() && spec.on_pre.is_some() {
            self.warn_of_unused_delay(part);
        }
        let paths = [(Side::Pre, &spec.on_pre), (Side::Post, &spec.on_post)].map(|(side, text)| {
            self.check_can_spike(part, side, text.as_ref(), fires);
            (side, self.block(part, text.as_ref(), When::Path))
        });
        let event_driven = self.check_event_driven(&common);
        Synapses { spec, common, pairing, paths, event_driven, delay, lastupdate }
    }

    fn check_can_spike(&mut self, part: PartId, side: Side, path: Option<&Text>, fires: &[bool]) {
        if let (Some(path), Some(end)) = (path, self.spaces[part].end(side).filter(|&end| !fires[end])) {
            let message = format!(
                "these statements can never run, as `{}` has no `threshold`",
                self.spaces[end].name.escape_debug()
            );
            self.report(Diagnostic::error(Kind::Model, message).at(path.location()));
        }
    }

    /// Makes the delay shared if it is the same for all, checks what is known of it, and says where it is set.
    fn settle_delay(&mut self, delay: VariableId, common: &Common, spec: &spec::Part) -> Option<Location> {
        let column = self.variables[delay].stored?.array.index();
        let given = spec.values.iter().find(|(name, _)| name.as_str() == "delay").map(|(_, data)| data);
        let values: Vec<_> =
            common.init.assignments.iter().filter(|it| it.target == delay).map(|it| &it.value).collect();
        self.variables[delay].shared = true;
        let is_shared =
            given.is_none() && values.iter().all(|value| self.is_shared(value) && value.stateful_call().is_none());
        self.variables[delay].shared = is_shared;
        self.plan.columns[column].extent = if is_shared { Extent::Shared } else { Extent::Each };

        let is_bad = |seconds: &f64| !(0.0..f64::INFINITY).contains(seconds);
        let bad = match (values.last(), &self.plan.columns[column].start, given) {
            (Some(last), ..) => {
                last.constant().map(|it| it.to_f64()).filter(is_bad).map(|it| (it, Some(last.location())))
            }
            (None, Start::Given(start), Some(data)) => start
                .iter()
                .map(|it| it.to_f64())
                .enumerate()
                .find(|(_, it)| is_bad(it))
                .map(|(row, it)| (it, data.locate(row))),
            _ => None,
        };
        self.diagnostics.extend(bad.map(|(seconds, place)| bad_delay(seconds).at(place)));
        values.last().map(|last| last.location()).or_else(|| given?.location.clone())
    }

    fn check_event_driven(&mut self, common: &Common) -> Option<System> {
        let mut errors = Vec::new();
        for variable in common.equations.variables.iter().map(|&id| &self.variables[id]) {
            let (stale, what) = match variable.role {
                Role::State => (Role::EventDriven, "a clock-driven equation"),
                Role::Summed(..) => (Role::EventDriven, "a summed variable"),
                Role::EventDriven => (Role::State, "an event-driven equation"),
                _ => continue,
            };
            let is_stale = |other: &Variable| other.role == stale && other.part == common.part;
            if let Some((value, other)) =
                variable.value.as_ref().and_then(|it| Some((it, self.find_dependency(it, is_stale)?)))
            {
                errors.push(
                    Diagnostic::error(Kind::Model, format!("{what} cannot read `{}`", other.name))
                        .at(value.location())
                        .at(other.declared.clone())
                        .with_note("an event-driven variable advances only when a spike arrives, and a clock-driven one in each step")
                        .with_help("make them all `(clock-driven)`"),
                );
            }
        }
        let is_sound = common.equations.is_sound && errors.is_empty();
        self.diagnostics.extend(errors);
        is_sound.then(|| self.event_driven_system(common.part, self.with_role(&common.equations, Role::EventDriven)))?
    }

    pub fn lower_synapses(&mut self, mut synapses: Synapses<'_>, stages: &mut Stages) -> Option<PartInfo> {
        let (part, spec) = (synapses.common.part, synapses.spec);
        let (source, target) = (self.spaces[part].end(Side::Pre)?, self.spaces[part].end(Side::Post)?);
        let (connect, delay) =
            (self.lower_pairing(part, synapses.pairing.take()?)?, self.variables[synapses.delay].stored?.array);
        let is_in_rows = !matches!(&connect, Connect::Pairs(pairs) if !pairs.is_sorted_by_key(|pair| pair.0));
        let kind = PartKind::Synapses(saltate_plan::Synapses { source, target, connect, delay: Some(delay) });
        let blocks = [("connect", &spec.connect), ("p", &spec.p), ("on_pre", &spec.on_pre), ("on_post", &spec.on_post)];
        self.lower_common(&mut synapses.common, kind, &blocks.map(|(key, text)| (key, text.as_ref())), stages);

        let on_all = |kernel| Action::Run { kernel, part, over: Over::All };
        for &id in &synapses.common.equations.variables {
            if let Role::Summed(total, place) = self.variables[id].role {
                stages.summed.push(Action::Clear(self.variables[total].stored?.array));
                let purpose = format!("sum_{}", self.variables[id].name);
                stages.summed.extend(
                    self.kernel(part, &purpose, self.dense(part), |frame| add_to(frame, id, total, place)).map(on_all),
                );
            }
        }
        if let Some(system) = &synapses.common.system {
            let dt = self.dt?;
            let update = self.kernel(part, "update", self.dense(part), |frame| {
                let dt = frame.builder().constant(dt);
                system.advance(frame, dt);
            });
            stages.integrate.extend(update.map(on_all));
        }
        let targets = self.variables[*self.spaces[part].variables.get("j")?].stored?.array;
        for (side, block) in &synapses.paths {
            let end = &self.plan.parts[self.spaces[part].end(*side)?].kind;
            if block.assignments.is_empty()
                || matches!(end, PartKind::Group(group) if matches!(group.firing, Firing::Never))
            {
                continue;
            }
            let in_ranges = *side == Side::Pre && is_in_rows && self.variables[synapses.delay].shared;
            let usage = Usage { ranges: in_ranges, lists: !in_ranges, ..self.dense(part) };
            let (purpose, stage) =
                if *side == Side::Pre { ("on_pre", &mut stages.on_pre) } else { ("on_post", &mut stages.on_post) };
            stage.extend(self.kernel(part, purpose, usage, |frame| synapses.path(frame, block)).map(|kernel| {
                let targets_independent = are_targets_independent(&self.plan.kernels[kernel], targets);
                Action::Deliver { kernel, part, side: *side, targets_independent }
            }));
        }
        Some(synapses.common.info)
    }
}

/// The error for a delay that is negative or not finite.
pub fn bad_delay(seconds: f64) -> Diagnostic {
    let found = format_quantity(seconds, Dimension::SECOND);
    Diagnostic::error(Kind::Model, format!("a delay must be finite and not negative, but one is {found}"))
}

/// Brian lets synapses without event-driven equations declare `lastupdate`, and update it themselves.
fn keeps_own_lastupdate(spec: &spec::Part) -> bool {
    let text = spec.equations.iter().filter(|text| text.as_str().contains("lastupdate"));
    let equations: Vec<_> = text.flat_map(parse_equations).flatten().collect();
    equations.iter().any(|equation| equation.name.as_str() == "lastupdate")
        && !equations.iter().flat_map(|equation| &equation.flags).any(|flag| flag.as_str() == "event-driven")
}

impl Synapses<'_> {
    fn path(&self, frame: &mut Frame<'_>, block: &Block) {
        let time = frame.bindings.time;
        if let (Some(system), Some(lastupdate)) = (&self.event_driven, self.lastupdate) {
            let then = frame.read(lastupdate, Place::Own);
            let elapsed = frame.builder().subtract(time, then);
            system.advance(frame, elapsed);
        }
        block.lower(frame);
        if let Some(lastupdate) = self.lastupdate {
            frame.write(lastupdate, Place::Own, time, "lastupdate = t");
        }
    }
}

fn add_to(frame: &mut Frame<'_>, term: VariableId, total: VariableId, place: Place) {
    let variable = frame.variable(term);
    if let Some(value) = &variable.value {
        let (term, sum) = (frame.evaluate(value), frame.read(total, place));
        let ty = frame.builder().ty(sum);
        let term = frame.builder().cast(term, ty);
        let sum = frame.builder().add(sum, term);
        frame.write(total, place, sum, &variable.text);
    }
}

/// Whether each array that a path writes is reached only at the synapse, or only at its target.
fn are_targets_independent(kernel: &Kernel, targets: ArrayId) -> bool {
    let is_shared_between_targets = |array: ArrayId, index| {
        kernel
            .slot(array)
            .map(|slot| &kernel.arrays[slot])
            .is_some_and(|used| used.written && used.access != Access::Element)
            && !matches!(kernel.inst(index).op, Op::Load(from, _) if from == targets)
    };
    !kernel.has_state()
        && !kernel.insts.iter().any(|inst| match inst.op {
            Op::Load(array, index) | Op::Store { array, index, .. } => is_shared_between_targets(array, index),
            _ => false,
        })
}
