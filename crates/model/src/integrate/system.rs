//! Equations with their method.

use saltate_diagnostics::Diagnostic;
use saltate_ir::Value;

use super::method::Method;
use super::stepper::Stepper;
use crate::frame::Frame;
use crate::symbols::{Place, VariableId};

/// Differential equations that are integrated together, with a method that is known to fit them.
#[derive(Clone, Debug)]
pub(crate) struct System {
    pub(super) states: Vec<VariableId>,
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
            Ok(values) => {
                for (&id, value) in self.states.iter().zip(values) {
                    frame.write(id, Place::Own, value, &frame.variable(id).text);
                }
            }
            Err(error) => frame.lowering.report(error),
        }
    }
}
