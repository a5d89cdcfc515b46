//! The integration methods and their names.

use std::fmt;
use std::str::FromStr;

use saltate_diagnostics::{Diagnostic, Kind, list, nearest};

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
