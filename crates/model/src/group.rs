//! Groups: thresholds, resets and refractoriness.

use std::sync::Arc;

use saltate_check::{Shape, describe, fractional_timestep};
use saltate_diagnostics::{Diagnostic, Kind};
use saltate_ir::{Binary, Comparison, Op, Type, Unary, Value};
use saltate_plan::{Action, Extent, Firing, Over, PartId, PartKind, Start};
use saltate_syntax::Text;
use saltate_units::Dimension;

use crate::compiler::Compiler;
use crate::frame::Frame;
use crate::part::Common;
use crate::schedule::Stages;
use crate::statements::{Block, When};
use crate::variable::{Changes, Expr, Place, Role, Variable, VariableId};
use crate::{PartInfo, data, spec};

/// `lastspike` before any spike, in seconds.
const LONG_AGO: f64 = -10_000.0;

/// Indices have 32 bits.
const LARGEST_GROUP: f64 = 4e9;

pub(crate) struct Group<'a> {
    spec: &'a spec::Group,
    common: Common,
    firing: Firing,
    threshold: Option<Expr>,
    reset: Block,
    refractory: Option<Refractory>,
}

struct Refractory {
    /// A time, or a condition.
    lasts: Expr,
    lastspike: VariableId,
    not_refractory: VariableId,
}

impl Compiler {
    pub fn group<'a>(&mut self, part: PartId, spec: &'a spec::Group) -> Group<'a> {
        self.spaces[part].size = self.size(part, &spec.size);
        let variables = spec.refractory.as_ref().map(|_| self.refractory_variables(part));
        let mut common = self.common(part, &spec.part);
        common.info.size = Some(spec.size.location());
        self.start_values(&mut common, &spec.part);
        let threshold = spec.threshold.as_ref().and_then(|text| self.expression(part, text));
        let threshold = threshold.and_then(|threshold| self.threshold(threshold, &common));
        let lasts = spec.refractory.as_ref().and_then(|text| self.refractory(part, text));
        let refractory = lasts.zip(variables).map(|(lasts, [lastspike, not_refractory])| Refractory {
            lasts,
            lastspike,
            not_refractory,
        });
        let reset = self.block(part, spec.reset.as_ref(), When::Reset);
        Group { spec, common, firing: self.firing(part, spec), threshold, reset, refractory }
    }

    /// Warns of a threshold that stays crossed. This needs the synapses too, as they may write what it reads.
    pub fn warn_of_endless_spiking(&mut self, group: &Group<'_>) {
        let (Some(threshold), None, None) = (&group.threshold, &group.spec.reset, &group.spec.refractory) else {
            return;
        };
        // With a random draw, or with a copy of the last step's value, a threshold ends by itself.
        let copies = &group.common.every_step.assignments;
        let ends = |it: &Variable| match it.role {
            Role::Frozen => it.value.as_ref().is_some_and(|value| value.stateful_call().is_some()),
            Role::Parameter => copies.iter().any(|copy| std::ptr::eq(&self.variables[copy.target], it)),
            _ => false,
        };
        if threshold.stateful_call().is_none()
            && self.find_dependency(threshold, ends).is_none()
            && self.find_dependency(threshold, |it| it.changes == Changes::Often).is_some()
        {
            let message = "with no `reset` and no `refractory`, an element spikes in every step while this holds";
            let help = format!(
                "add a `reset`, or count each crossing once with `refractory = \"{}\"`",
                threshold.fragment().on_one_line()
            );
            self.report(Diagnostic::warning(Kind::Model, message).at(threshold.location()).with_help(help));
        }
    }

    fn threshold(&mut self, threshold: Expr, common: &Common) -> Option<Expr> {
        let fits = threshold.expect_boolean("a threshold").map_err(|error| {
            let mut variables = common.equations.variables.iter().map(|&id| &self.variables[id]);
            let crossing = variables.find(|it| it.shape.is_some_and(|it| it.dimension == threshold.shape().dimension));
            let crossing = crossing.filter(|_| threshold.constant().is_some());
            error.with_optional_help(crossing.map(|it| format!("write `{} > {}`", it.name, threshold.fragment())))
        });
        self.accept(fits).map(|()| threshold)
    }

    fn size(&mut self, part: PartId, text: &Text) -> Option<usize> {
        let size = self.spaces[part].constants.quantity(text, Dimension::NONE, "`size`", &mut self.diagnostics)?;
        let fault = if size > LARGEST_GROUP {
            Diagnostic::error(Kind::Limit, format!("a group can have {LARGEST_GROUP:e} elements at most, not {size:e}"))
        } else if let Some(whole @ 1.0..) = data::nearly_whole(size) {
            return Some(whole as usize);
        } else {
            Diagnostic::error(Kind::Model, format!("`size` must be a whole number from 1 on, not {size}"))
        };
        self.accept(Err(fault.at(text.location())))
    }

    fn refractory_variables(&mut self, part: PartId) -> [VariableId; 2] {
        let lastspike = self.add_built_in(part, "lastspike", Shape::TIME, Extent::Each, Start::Fill(LONG_AGO.into()));
        let not_refractory =
            self.add_built_in(part, "not_refractory", Shape::BOOLEAN, Extent::Each, Start::Fill(true.into()));
        (self.variables[lastspike].role, self.variables[lastspike].changes) = (Role::Parameter, Changes::OnSpike);
        (self.variables[not_refractory].role, self.variables[not_refractory].changes) =
            (Role::Parameter, Changes::Often);
        [lastspike, not_refractory]
    }

    fn refractory(&mut self, part: PartId, text: &Text) -> Option<Expr> {
        let lasts = self.expression(part, text)?;
        if lasts.shape().ty == Type::Boolean || lasts.expect_dimension(Dimension::SECOND, "", None).is_ok() {
            if lasts.constant().is_some_and(|time| time.to_f64() < 0.0) {
                let warning = Diagnostic::warning(Kind::Model, "a negative refractory time is the same as none");
                self.report(warning.at(lasts.location()));
            }
            return Some(lasts);
        }
        let error = Diagnostic::error(Kind::Unit, "`refractory` must be a time, or a condition")
            .with_label(lasts.location(), describe(lasts.shape().dimension))
            .with_help("write a time such as `5*ms`, or what holds while refractory, such as `v > -40*mV`");
        self.accept(Err(error))
    }

    fn firing(&mut self, part: PartId, spec: &spec::Group) -> Firing {
        let misplaced = |text: &Option<Text>, message: &str| {
            Some(Diagnostic::error(Kind::Model, message).at(text.as_ref()?.location()))
        };
        if spec.threshold.is_none() {
            self.diagnostics
                .extend(misplaced(&spec.reset, "this reset can never run, as the group has no `threshold`"));
        }
        let Some(spikes) = &spec.spikes else {
            return if spec.threshold.is_some() { Firing::Threshold } else { Firing::Never };
        };
        for (key, text) in
            [("equations", &spec.part.equations), ("threshold", &spec.threshold), ("refractory", &spec.refractory)]
        {
            self.diagnostics.extend(misplaced(text, &format!("a group with given `spikes` cannot have `{key}`")));
        }
        let space = &self.spaces[part];
        let spikes = data::spikes(spikes, (&space.name, space.size), &space.constants, &mut self.diagnostics);
        Firing::Given(Arc::new(spikes.unwrap_or_default()))
    }

    pub fn lower_group(&mut self, mut group: Group<'_>, stages: &mut Stages) -> PartInfo {
        let (part, spec) = (group.common.part, group.spec);
        let kind = PartKind::Group(saltate_plan::Group {
            size: self.spaces[part].size.unwrap_or(0),
            firing: group.firing.clone(),
        });
        let blocks = [
            ("threshold", spec.threshold.as_ref()),
            ("reset", spec.reset.as_ref()),
            ("refractory", spec.refractory.as_ref()),
        ];
        self.lower_common(&mut group.common, kind, &blocks, stages);

        // No later action of the stage changes what a threshold reads, so it is tested in the same pass.
        let update = self.kernel(part, "update", self.dense(part), |frame| group.update(frame));
        stages.integrate.extend(update.map(|kernel| match group.firing {
            Firing::Threshold => Action::Fire { kernel, part },
            _ => Action::Run { kernel, part, over: Over::All },
        }));
        stages.spikes.extend(matches!(group.firing, Firing::Given(_)).then_some(Action::FireGiven(part)));
        if let Firing::Threshold = group.firing {
            let on_spiked = |kernel| Action::Run { kernel, part, over: Over::Spiked };
            let spike = self.kernel(part, "spike", self.sparse(part), |frame| {
                group.refractory.iter().for_each(|it| it.begin(frame))
            });
            stages.spikes.extend(spike.map(on_spiked));
            stages
                .resets
                .extend(self.kernel(part, "reset", self.sparse(part), |frame| group.reset.lower(frame)).map(on_spiked));
        }
        group.common.info
    }
}

impl Group<'_> {
    fn update(&self, frame: &mut Frame<'_>) {
        let dt = frame.lowering.dt().unwrap_or(0.0);
        let dt = frame.builder().constant(dt);
        let may_spike = self.refractory.as_ref().map(|refractory| refractory.renew(frame, dt));
        if let Some(system) = &self.common.system {
            system.advance(frame, dt);
        }
        if let Some(threshold) = &self.threshold {
            let crossed = frame.evaluate(threshold);
            let builder = frame.builder();
            let spikes = may_spike.map_or(crossed, |may_spike| builder.binary(Binary::And, crossed, may_spike));
            builder.note(spikes, Some("spikes"), &format!("threshold: {}", threshold.fragment().on_one_line()));
            builder.select_elements(spikes);
        }
    }
}

impl Refractory {
    /// Sets `not_refractory` for this step, and gives it.
    fn renew(&self, frame: &mut Frame<'_>, dt: Value) -> Value {
        let lasts = frame.evaluate(&self.lasts);
        let is_over = if self.lasts.shape().ty == Type::Boolean {
            let (was_over, fails) =
                (frame.read(self.not_refractory, Place::Own), frame.builder().unary(Unary::Not, lasts));
            frame.builder().binary(Binary::Or, was_over, fails)
        } else {
            // `timestep(t - lastspike, dt) >= timestep(lasts, dt)`, solved for the step. The other side then changes
            // only on a spike, so it is hoisted, and a step is left with one comparison.
            let lastspike = frame.read(self.lastspike, Place::Own);
            let builder = frame.builder();
            let (lasts, before) = (builder.cast(lasts, Type::Float), builder.negate(lastspike));
            let [length, minus_start] = [lasts, before].map(|time| {
                let steps = fractional_timestep(builder, time, dt);
                builder.unary(Unary::Floor, steps)
            });
            let (end, step) = (builder.subtract(length, minus_start), builder.push(Op::Step));
            let step = builder.cast(step, Type::Float);
            builder.compare(Comparison::LessOrEqual, end, step)
        };
        let text = format!("refractory: {}", self.lasts.fragment().on_one_line());
        frame.builder().note(is_over, Some("not_refractory"), &text);
        frame.write(self.not_refractory, Place::Own, is_over, "");
        is_over
    }

    fn begin(&self, frame: &mut Frame<'_>) {
        let (time, no) = (frame.bindings.time, frame.builder().constant(false));
        frame.write(self.lastspike, Place::Own, time, "lastspike = t");
        frame.write(self.not_refractory, Place::Own, no, "not_refractory = False");
    }
}
