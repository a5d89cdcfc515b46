//! The methods that evaluate the right sides at some stages of a step.

use saltate_ir::{Algebra, Builder, Math1, Unary, Value};

use super::linear::{Linear, linear, linear_with_functions_held};
use crate::frame::Frame;
use crate::symbols::{Place, VariableId};

/// One step of a system, in the making.
pub(super) struct Stepper<'a, 'm> {
    pub frame: &'a mut Frame<'m>,
    pub states: &'a [VariableId],
    /// The values at the start of the step.
    pub state: Vec<Value>,
    pub time: Value,
    pub dt: Value,
    /// For each variable that can be held, whether it may change in this step.
    pub guards: Vec<Option<Value>>,
    algebra: Algebra,
}

impl<'a, 'm> Stepper<'a, 'm> {
    pub fn new(frame: &'a mut Frame<'m>, states: &'a [VariableId], dt: Value) -> Self {
        let state = states.iter().map(|&id| frame.read(id, Place::Own)).collect();
        let guards = states.iter().map(|&id| Some(frame.read(frame.variable(id).guard?, Place::Own))).collect();
        // Each noise stands for a standard normal number. The methods scale it.
        let noises = frame.bindings.cx.spaces[frame.bindings.part].noises.iter().map(|_| {
            let bits = frame.lowering.draw();
            frame.lowering.builder.math1(Math1::Normal, bits)
        });
        frame.bindings.noises = noises.collect();
        Self { time: frame.bindings.time, frame, states, state, dt, guards, algebra: Algebra::default() }
    }

    /// Gives the frame back as it was.
    pub fn finish(self) {
        self.frame.suppose(self.states, &[], self.time);
    }

    pub fn builder(&mut self) -> &mut Builder {
        self.frame.builder()
    }

    /// The right sides at a state and a time.
    pub fn slopes(&mut self, state: &[Value], time: Value) -> Vec<Value> {
        self.frame.suppose(self.states, state, time);
        let slope = |&id: &VariableId| {
            let slope = self.frame.variable(id).value.as_ref().map(|slope| self.frame.evaluate(slope));
            let slope = slope.unwrap_or_else(|| self.frame.builder().constant(0.0));
            self.frame.builder().cast(slope, saltate_ir::Type::Float)
        };
        self.states.iter().map(slope).collect()
    }

    pub fn slopes_now(&mut self) -> Vec<Value> {
        self.slopes(&self.state.clone(), self.time)
    }

    pub fn simplify(&mut self, values: &[Value]) -> Vec<Value> {
        self.algebra.simplify(self.frame.builder(), values)
    }

    /// A new state, simplified, in which each held variable keeps its old value.
    pub fn settle(&mut self, values: &[Value]) -> Vec<Value> {
        let mut values = self.simplify(values);
        for ((value, guard), &old) in values.iter_mut().zip(&self.guards).zip(&self.state) {
            if let Some(may_change) = guard {
                *value = self.frame.builder().select(*may_change, *value, old);
                self.algebra.settle(*value);
            }
        }
        values
    }

    /// `fraction*dt`.
    pub fn part_of_step(&mut self, fraction: f64) -> Value {
        let (fraction, dt) = (self.builder().constant(fraction), self.dt);
        self.builder().multiply(fraction, dt)
    }

    fn time_after(&mut self, fraction: f64) -> Value {
        let (time, elapsed) = (self.time, self.part_of_step(fraction));
        self.builder().add(time, elapsed)
    }

    /// `from + factor*slopes`.
    pub fn along(&mut self, from: &[Value], factor: Value, slopes: &[Value]) -> Vec<Value> {
        from.iter().zip(slopes).map(|(&start, &slope)| add_product(self.builder(), start, factor, slope)).collect()
    }

    /// The state after a fraction of the step along some slopes.
    fn stage(&mut self, fraction: f64, slopes: &[Value]) -> Vec<Value> {
        let length = self.part_of_step(fraction);
        let state = self.along(&self.state.clone(), length, slopes);
        self.settle(&state)
    }

    fn slopes_at_stage(&mut self, fraction: f64, towards: &[Value]) -> Vec<Value> {
        let (state, time) = (self.stage(fraction, towards), self.time_after(fraction));
        self.slopes(&state, time)
    }

    pub fn midpoint(&mut self) -> Vec<Value> {
        let first = self.slopes_now();
        let middle = self.slopes_at_stage(0.5, &first);
        self.stage(1.0, &middle)
    }

    pub fn runge_kutta(&mut self) -> Vec<Value> {
        let first = self.slopes_now();
        let mut slopes = self.simplify(&first);
        let mut sum = slopes.clone();
        for (fraction, weight) in [(0.5, 2.0), (0.5, 2.0), (1.0, 1.0)] {
            let (next, weight) = (self.slopes_at_stage(fraction, &slopes), self.builder().constant(weight));
            slopes = self.simplify(&next);
            let weighted = self.along(&sum, weight, &slopes);
            sum = self.simplify(&weighted);
        }
        self.stage(1.0 / 6.0, &sum)
    }

    pub fn exponential_euler(&mut self) -> Vec<Value> {
        let (slopes, dt) = (self.slopes_now(), self.dt);
        let solve = |(slope, &own): (Value, &Value)| {
            let form = linear_with_functions_held(self.frame.builder(), slope, own)
                .unwrap_or(Linear { constant: Some(slope), ..Linear::default() });
            solve_alone(self.frame.builder(), own, form.coefficients.get(&0).copied(), form.constant, dt)
        };
        let state: Vec<Value> = slopes.into_iter().zip(&self.state).map(solve).collect();
        self.settle(&state)
    }

    /// For each equation, its drift as the constant term, and the factor of each of its noises.
    fn drift_and_noise(&mut self, state: &[Value], time: Value) -> Vec<Linear> {
        let (slopes, noises) = (self.slopes(state, time), self.frame.bindings.noises.clone());
        linear(self.builder(), &slopes, &noises, state).into_iter().map(Option::unwrap_or_default).collect()
    }

    /// `from`, plus each equation's drift times the step.
    fn drift(&mut self, from: &[Value], forms: &[Linear]) -> Vec<Value> {
        let dt = self.dt;
        let drift = |(&start, form): (&Value, &Linear)| {
            form.constant.map_or(start, |drift| add_product(self.frame.builder(), start, dt, drift))
        };
        from.iter().zip(forms).map(drift).collect()
    }

    /// `from`, plus each factor times the weight of its noise.
    fn diffuse(&mut self, from: &[Value], forms: &[Linear], weights: &[Value]) -> Vec<Value> {
        let diffuse = |(&start, form): (&Value, &Linear)| {
            form.coefficients
                .iter()
                .fold(start, |sum, (&noise, &factor)| add_product(self.frame.builder(), sum, factor, weights[noise]))
        };
        from.iter().zip(forms).map(diffuse).collect()
    }

    /// For each noise, `weight` of its standard normal number and of √dt.
    fn weights(&mut self, weight: impl Fn(&mut Builder, Value, Value) -> Value) -> Vec<Value> {
        let builder = &mut self.frame.lowering.builder;
        let root = builder.unary(Unary::Sqrt, self.dt);
        self.frame.bindings.noises.iter().map(|&normal| weight(builder, normal, root)).collect()
    }

    pub fn euler(&mut self) -> Vec<Value> {
        let (state, increments) = (self.state.clone(), self.weights(Builder::multiply));
        let forms = self.drift_and_noise(&state, self.time);
        let drifted = self.drift(&state, &forms);
        let state = self.diffuse(&drifted, &forms, &increments);
        self.settle(&state)
    }

    pub fn heun(&mut self) -> Vec<Value> {
        let (state, increments) = (self.state.clone(), self.weights(Builder::multiply));
        let first = self.drift_and_noise(&state, self.time);
        let support = self.diffuse(&state, &first, &increments);
        let (support, end) = (self.settle(&support), self.time_after(1.0));
        let second = self.drift_and_noise(&support, end);
        let halves = self.weights(|builder, normal, root| {
            let (half, increment) = (builder.constant(0.5), builder.multiply(normal, root));
            builder.multiply(half, increment)
        });
        let state = self.drift(&state, &first);
        let state = self.diffuse(&state, &first, &halves);
        let state = self.diffuse(&state, &second, &halves);
        self.settle(&state)
    }

    pub fn milstein(&mut self) -> Vec<Value> {
        let (state, increments, roots) =
            (self.state.clone(), self.weights(Builder::multiply), self.weights(|_, _, root| root));
        let first = self.drift_and_noise(&state, self.time);
        let drifted = self.drift(&state, &first);
        let support = self.diffuse(&drifted, &first, &roots);
        let support = self.settle(&support);
        let mut changes = self.drift_and_noise(&support, self.time);
        for (change, before) in changes.iter_mut().zip(&first) {
            for (factor, &old) in change.coefficients.values_mut().zip(before.coefficients.values()) {
                *factor = self.builder().subtract(*factor, old);
            }
        }
        // w²/(2√dt), with w = √dt·normal.
        let corrections = self.weights(|builder, normal, root| {
            let (half, square) = (builder.constant(0.5), builder.multiply(normal, normal));
            let scale = builder.multiply(half, root);
            builder.multiply(scale, square)
        });
        let state = self.diffuse(&drifted, &first, &increments);
        let state = self.diffuse(&state, &changes, &corrections);
        self.settle(&state)
    }
}

/// `sum + a*b`.
pub(super) fn add_product(builder: &mut Builder, sum: Value, a: Value, b: Value) -> Value {
    let product = builder.multiply(a, b);
    builder.add(sum, product)
}

/// `x` after `dt` under `dx/dt = rate*x + drive`. No rate, be it zero, is divided by.
pub(super) fn solve_alone(
    builder: &mut Builder,
    x: Value,
    rate: Option<Value>,
    drive: Option<Value>,
    dt: Value,
) -> Value {
    let Some(rate) = rate else { return drive.map_or(x, |drive| add_product(builder, x, dt, drive)) };
    let exponent = builder.multiply(rate, dt);
    let (decay, growth) = (builder.math1(Math1::Exp, exponent), builder.math1(Math1::Exprel, exponent));
    let (decayed, span) = (builder.multiply(decay, x), builder.multiply(dt, growth));
    match drive {
        None => decayed,
        // Where the functions cannot be hoisted, one is enough.
        Some(drive) if builder.rate(exponent).per_step => {
            let slope = add_product(builder, drive, rate, x);
            add_product(builder, x, span, slope)
        }
        Some(drive) => add_product(builder, decayed, span, drive),
    }
}
