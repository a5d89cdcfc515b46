//! The text form of a plan: its schedule, and then its kernels.

use std::fmt;

use crate::{Action, Clock, ClockId, EventId, Over, Plan, Side, Span};

impl fmt::Display for Plan {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        for (heading, actions) in [("setup", &self.setup), ("refresh", &self.refresh)] {
            if !actions.is_empty() {
                writeln!(f, "{heading}:")?;
            }
            for &action in actions {
                writeln!(f, "    {}", self.describe(action).escape_debug())?;
            }
        }
        if !self.step.is_empty() {
            writeln!(f, "step:")?;
        }
        for task in &self.step {
            write!(f, "    {}", self.describe(task.action).escape_debug())?;
            match &self.clocks[task.clock] {
                _ if task.clock == ClockId::MAIN => writeln!(f)?,
                Clock::Regular { dt } => writeln!(f, ", every {dt} s")?,
                Clock::Listed(times) => writeln!(f, ", at {} listed times", times.len())?,
            }
        }
        self.kernels.values().try_for_each(|kernel| write!(f, "\n{kernel}"))
    }
}

impl fmt::Display for Span {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "[{}:{}]", self.start, self.end)
    }
}

impl Plan {
    /// An action in words.
    pub fn describe(&self, action: Action) -> String {
        let kernel = action.kernel().map_or("", |kernel| &self.kernels[kernel].name);
        match action {
            Action::Create(part) => format!("create {}", self.parts[part].name),
            Action::Run { over: Over::Once, .. } => format!("run {kernel} once"),
            Action::Run { over: Over::All, .. } => format!("run {kernel} on all"),
            Action::Run { over: Over::Span(span), .. } => format!("run {kernel} on {span}"),
            Action::Run { over: Over::Fired(event), .. } => format!("run {kernel} on those that {}", self.fired(event)),
            Action::Run { over: Over::Monitored(_), .. } => format!("run {kernel} on those that are recorded"),
            Action::Clear { column, span } => {
                let column = self.column(column);
                let span = span.map(|span| span.to_string()).unwrap_or_default();
                format!("clear {}.{}{span}", self.parts[column.part].name, column.name)
            }
            Action::Record(monitor) => {
                let monitor = &self.monitors[monitor];
                format!("record {}/{}", monitor.name, monitor.folder())
            }
            Action::Fire { event, .. } => {
                format!("run {kernel} on all, and fire {} for those that it selects", self.events[event].name)
            }
            Action::FireGiven(event) => {
                format!("fire the given spikes of {}", self.parts[self.events[event].part].name)
            }
            Action::Deliver { pathway, .. } => {
                let pathway = &self.pathways[pathway];
                let end = if pathway.side == Side::Pre { "source" } else { "target" };
                format!("run {kernel} where a {} of the {end} arrives", self.events[pathway.event].name)
            }
            Action::Host(task) => format!("call the host for {}", self.host_tasks[task].name),
        }
    }

    fn fired(&self, event: EventId) -> String {
        match self.events[event].name.as_str() {
            "spike" => "spiked".to_owned(),
            name => format!("fired {name}"),
        }
    }
}
