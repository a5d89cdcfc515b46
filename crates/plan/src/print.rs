//! The text form of a plan: its schedule, and then its kernels.

use std::fmt;

use crate::{Action, Over, Plan, Side};

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (heading, actions) in [("setup", &self.setup), ("refresh", &self.refresh), ("step", &self.step)] {
            if !actions.is_empty() {
                writeln!(f, "{heading}:")?;
            }
            actions.iter().try_for_each(|&action| writeln!(f, "    {}", self.describe(action).escape_debug()))?;
        }
        self.kernels.iter().try_for_each(|kernel| write!(f, "\n{kernel}"))
    }
}

impl Plan {
    fn describe(&self, action: Action) -> String {
        let kernel = action.kernel().map_or("", |kernel| &self.kernels[kernel].name);
        match action {
            Action::Create(part) => format!("create {}", self.parts[part].name),
            Action::Run { over: Over::Once, .. } => format!("run {kernel} once"),
            Action::Run { over: Over::All, .. } => format!("run {kernel} on all"),
            Action::Run { over: Over::Spiked, .. } => format!("run {kernel} on those that spiked"),
            Action::Run { over: Over::Recorded, .. } => format!("run {kernel} on those that are recorded"),
            Action::Clear(column) => {
                let column = &self.columns[column.index()];
                format!("clear {}.{}", self.parts[column.part].name, column.name)
            }
            Action::Record(part) => format!("record {}", self.parts[part].name),
            Action::Fire { .. } => format!("run {kernel} on all, and fire those that it selects"),
            Action::FireGiven(part) => format!("fire the given spikes of {}", self.parts[part].name),
            Action::Deliver { side: Side::Pre, .. } => format!("run {kernel} where a spike of the source arrives"),
            Action::Deliver { side: Side::Post, .. } => format!("run {kernel} where the target spiked"),
        }
    }
}
