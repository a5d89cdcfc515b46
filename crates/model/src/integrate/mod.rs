//! Integration: from differential equations to the plain values that their variables have a step later.

mod choice;
mod exact;
mod linear;
mod propagator;
mod singular;
mod stepper;

use std::fmt;
use std::str::FromStr;

use saltate_diagnostics::{Diagnostic, Kind, list, nearest};
use saltate_ir::Value;

use crate::frame::Frame;
use crate::symbols::{Place, VariableId};
pub(crate) use choice::{event_driven_system, method_named, system};
use stepper::Stepper;

/// A way to integrate differential equations.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Method {
    /// The matrix exponential, for linear systems whose coefficients are constant over a step.
    Exact,
    /// Each equation solved exactly with the other variables held. Each must be linear in its own variable.
    ExponentialEuler,
    /// Forward Euler; with additive noise, Euler-Maruyama.
    Euler,
    /// The midpoint rule.
    Rk2,
    /// The classical fourth-order Runge-Kutta method.
    Rk4,
    /// The stochastic Heun method, for any noise, read as Stratonovich's.
    Heun,
    /// Milstein's method without derivatives, for diagonal noise, read as Stratonovich's.
    Milstein,
}

impl Method {
    const ALL: [Self; 7] =
        [Self::Exact, Self::ExponentialEuler, Self::Euler, Self::Rk2, Self::Rk4, Self::Heun, Self::Milstein];

    /// Its name in a model file.
    pub fn name(self) -> &'static str {
        match self {
            Self::Exact => "exact",
            Self::ExponentialEuler => "exponential_euler",
            Self::Euler => "euler",
            Self::Rk2 => "rk2",
            Self::Rk4 => "rk4",
            Self::Heun => "heun",
            Self::Milstein => "milstein",
        }
    }
}

impl FromStr for Method {
    type Err = Diagnostic;

    fn from_str(name: &str) -> Result<Self, Diagnostic> {
        // Brian's older name for `exact`.
        let (word, names) = (if name == "linear" { "exact" } else { name.trim() }, Self::ALL.map(Self::name));
        Self::ALL.into_iter().find(|method| method.name() == word).ok_or_else(|| {
            let help = nearest(word, names).filter(|_| word.len() > 3).map_or_else(
                || format!("the methods are {}", list(names, "and")),
                |near| format!("did you mean `{near}`?"),
            );
            Diagnostic::error(Kind::Name, format!("unknown method `{}`", word.escape_debug())).with_help(help)
        })
    }
}

impl fmt::Display for Method {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(self.name())
    }
}

/// Differential equations that are integrated together, with a method that is known to fit them.
#[derive(Clone, Debug)]
pub(crate) struct System {
    states: Vec<VariableId>,
    pub method: Method,
}

impl System {
    /// Writes the state as it is `dt` later.
    pub fn advance(&self, frame: &mut Frame<'_>, dt: Value) {
        let mut stepper = Stepper::new(frame, &self.states, dt);
        let advanced: Result<Vec<Value>, Diagnostic> = match self.method {
            Method::Exact => stepper.exact(),
            Method::ExponentialEuler => Ok(stepper.exponential_euler()),
            Method::Euler => Ok(stepper.euler()),
            Method::Rk2 => Ok(stepper.midpoint()),
            Method::Rk4 => Ok(stepper.runge_kutta()),
            Method::Heun => Ok(stepper.heun()),
            Method::Milstein => Ok(stepper.milstein()),
        };
        stepper.finish();
        match advanced {
            Ok(values) => (self.states.iter().zip(values))
                .for_each(|(&id, value)| frame.write(id, Place::Own, value, &frame.variable(id).text)),
            Err(error) => frame.lowering.report(error),
        }
    }
}
