//! Which methods fit a system, and why the others do not.

use saltate_check::LARGEST_EXPANSION;
use saltate_diagnostics::{Diagnostic, Kind, Location, list};
use saltate_ir::{Op, Value};
use saltate_plan::PartId;
use saltate_syntax::Text;

use super::exact::is_too_large_to_compute;
use super::linear::{Linear, linear, linear_with_functions_held, linear_within};
use super::method::Method;
use super::singular::is_singular;
use super::stepper::Stepper;
use super::system::System;
use crate::frame::Frame;
use crate::symbols::{Context, Expr, VariableId};

/// The method of a name.
pub(crate) fn method_named(cx: &mut Context, name: &Text) -> Option<Method> {
    cx.accept(name.as_str().parse().map_err(|error: Diagnostic| error.at(name.location())))
}

/// The system of some sound differential equations, by the method that was asked for at a place, or by the default.
pub(crate) fn system(
    cx: &mut Context,
    part: PartId,
    states: Vec<VariableId>,
    asked: Option<(Method, Option<Location>)>,
) -> Option<System> {
    if states.is_empty() {
        return None;
    }
    let mut frame = Frame::new(cx, part, "probe").probe();
    let is_default = asked.is_none();
    let method = Probe::new(&mut frame, &states).choose(asked);
    let mut method = cx.accept(method)?;
    if is_default && method == Method::Exact && is_too_large_to_compute(&mut Frame::new(cx, part, "probe"), &states) {
        let message = "too many of these equations are coupled through parameters for `exact`, so `euler` is used";
        let place = cx.variables[states[0]].value.as_ref().map(Expr::location);
        let help = "name a `method`, such as `rk4`; or make constants of the parameters in the coefficients";
        cx.report(Diagnostic::warning(Kind::Limit, message).at(place).with_help(help));
        method = Method::Euler;
    }
    Some(System { method, states })
}

/// The system of some sound event-driven equations.
pub(crate) fn event_driven_system(cx: &mut Context, part: PartId, states: Vec<VariableId>) -> Option<System> {
    if states.is_empty() {
        return None;
    }
    let mut frame = Frame::new(cx, part, "probe").probe();
    let mut probe = Probe::new(&mut frame, &states);
    let error = probe.misfit(Method::Exact).map(|(equation, why)| {
        Diagnostic::error(Kind::Model, "an event-driven equation must have an exact solution")
            .with_label(probe.location(equation), why)
            .with_help("flag it `(clock-driven)`, so that it is integrated in each step")
    });
    cx.accept(error.map_or(Ok(System { method: Method::Exact, states }), Err))
}

/// The most coefficients that are multiplied out of shared terms: three thousand equations that all read one mean.
const MAX_COPIED: usize = 10_000_000;

const TOO_COUPLED: &str = "too many equations are coupled to this one";

/// The position of the equation that a method cannot integrate, and the reason.
type Misfit = (usize, &'static str);

struct Probe<'a, 'm> {
    stepper: Stepper<'a, 'm>,
    slopes: Vec<Value>,
    /// Each slope in the noises.
    noisy: Vec<Option<Linear>>,
}

impl<'a, 'm> Probe<'a, 'm> {
    fn new(frame: &'a mut Frame<'m>, states: &'a [VariableId]) -> Self {
        let dt = frame.builder().constant(1.0);
        let mut stepper = Stepper::new(frame, states, dt);
        let slopes = stepper.slopes_now();
        let noises = stepper.frame.bindings.noises.clone();
        let noisy = linear(stepper.frame.builder(), &slopes, &noises, &[]);
        Self { stepper, slopes, noisy }
    }

    fn location(&self, equation: usize) -> Option<Location> {
        self.stepper.frame.variable(self.stepper.states[equation]).value.as_ref().map(Expr::location)
    }

    fn choose(&mut self, asked: Option<(Method, Option<Location>)>) -> Result<Method, Diagnostic> {
        if let Some(equation) = self.noisy.iter().position(Option::is_none) {
            let error = Diagnostic::error(Kind::Model, "noise can only be a term, or a factor of a term");
            return Err(error.at(self.location(equation)).with_help("write the equation as `drift + factor*xi`"));
        }
        let Some((method, place)) = asked else { return Ok(self.default()) };
        let Some((equation, why)) = self.misfit(method) else { return Ok(method) };
        let others = [Method::Exact, Method::ExponentialEuler, Method::Rk4, Method::Euler, Method::Heun];
        let fitting: Vec<Method> = others.into_iter().filter(|&other| self.misfit(other).is_none()).take(2).collect();
        Err(Diagnostic::error(Kind::Model, format!("the method `{method}` cannot integrate these equations"))
            .with_label(self.location(equation), why)
            .at(place)
            .with_help(format!("use {}", list(fitting, "or"))))
    }

    fn default(&mut self) -> Method {
        match self.linear_system() {
            Ok(rows) if !is_singular(self.stepper.frame.builder(), &rows) => Method::Exact,
            _ if self.misfit(Method::Euler).is_none() => Method::Euler,
            _ => Method::Heun,
        }
    }

    fn misfit(&mut self, method: Method) -> Option<Misfit> {
        match method {
            Method::Exact => self.linear_system().err(),
            Method::ExponentialEuler => self.noise().or_else(|| {
                let mut equations = self.slopes.iter().zip(&self.stepper.state).enumerate();
                let builder = &mut self.stepper.frame.lowering.builder;
                equations.find_map(|(equation, (&slope, &own))| match builder.len() {
                    ..=LARGEST_EXPANSION => (linear_with_functions_held(builder, slope, own).is_none())
                        .then_some((equation, "this is not linear in its own variable")),
                    _ => Some((equation, TOO_COUPLED)),
                })
            }),
            Method::Rk2 | Method::Rk4 => self.noise(),
            Method::Euler => {
                let factors: Vec<Vec<Value>> =
                    self.factors().map(|it| it.map(|(_, factor)| factor).collect()).collect();
                let state = self.stepper.state.clone();
                Some((self.first_that_varies(&factors, &state)?, "the factor of the noise changes within a step"))
            }
            Method::Heun => None,
            Method::Milstein => {
                let mut seen = rustc_hash::FxHashSet::default();
                let equation = self
                    .factors()
                    .position(|mut noises| noises.len() > 1 || noises.any(|(noise, _)| !seen.insert(noise)))?;
                Some((equation, "each equation may have one noise, and each noise one equation"))
            }
        }
    }

    /// For each equation, its noises with their factors.
    fn factors(&self) -> impl Iterator<Item = impl ExactSizeIterator<Item = (usize, Value)>> {
        self.noisy.iter().flatten().map(|form| form.coefficients.iter().map(|(&noise, &factor)| (noise, factor)))
    }

    fn noise(&self) -> Option<Misfit> {
        Some((self.factors().position(|noises| noises.len() > 0)?, "this has noise"))
    }

    fn linear_system(&mut self) -> Result<Vec<Linear>, Misfit> {
        self.noise().map_or(Ok(()), Err)?;
        let rows =
            linear_within(&mut self.stepper.frame.lowering.builder, &self.slopes, &self.stepper.state, MAX_COPIED);
        let rows = rows.ok_or((0, TOO_COUPLED))?;
        if let Some(equation) = rows.iter().position(Option::is_none) {
            return Err((equation, "this is not linear"));
        }
        let slopes: Vec<Vec<Value>> = self.slopes.iter().map(|&slope| vec![slope]).collect();
        match self.first_that_varies(&slopes, &[]) {
            Some(equation) => Err((equation, "this changes within a step, with time or at random")),
            None => Ok(rows.into_iter().flatten().collect()),
        }
    }

    /// The first of some sets of values that depends on time within a step, or on one of `state`.
    fn first_that_varies(&self, sets: &[Vec<Value>], state: &[Value]) -> Option<usize> {
        let builder = &self.stepper.frame.lowering.builder;
        let mut varying: rustc_hash::FxHashSet<Value> = state.iter().copied().collect();
        for value in builder.backward_slice(&sets.concat(), |_| true) {
            if builder.op(value) == Op::Step || builder.operands(value).iter().any(|operand| varying.contains(operand))
            {
                varying.insert(value);
            }
        }
        sets.iter().position(|set| set.iter().any(|value| varying.contains(value)))
    }
}
