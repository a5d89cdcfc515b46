//! The top level of a file, and the blocks of declarations.

use super::tree::{Argument, Block, Code, CodeKind, Item, ItemKind, Local, NeuronLine, Role, UnitsLine, Variable};
use super::{Builder, Pair, Rule, child, children, first_word};
use crate::sources::Span;

impl Builder<'_> {
    pub(super) fn item(&mut self, pair: Pair) {
        if self.recovery.gave_up {
            return;
        }
        let (keyword, word) = (self.keyword(&pair), first_word(pair.as_str()));
        let end = self.span(&pair).end();
        let kind = match pair.as_rule() {
            Rule::stray_item => return self.stray_item(&pair),
            Rule::include => return children(&pair, Rule::string).for_each(|string| self.include(&string)),
            Rule::title => child(&pair, Rule::to_line_end).map(|text| ItemKind::Title(self.span(&text))),
            Rule::define => self.define(&pair),
            Rule::locals => Some(ItemKind::Locals(self.locals(pair))),
            Rule::comment | Rule::verbatim | Rule::units_switch => self.statement(pair).map(ItemKind::Statement),
            Rule::EOI => None,
            _ => {
                self.recovery.start_block();
                self.top_block(pair, word)
            }
        };
        self.tree.items.extend(kind.map(|kind| Item { keyword, end, kind }));
    }

    fn top_block(&mut self, pair: Pair, word: &str) -> Option<ItemKind> {
        let (role, line) = match word {
            "UNITS" => {
                let open_brace = self.span(&child(&pair, Rule::open_brace)?);
                return Some(ItemKind::Units {
                    open_brace,
                    lines: self.lines(pair, Rule::units_line, Self::units_line),
                });
            }
            "NEURON" => return Some(ItemKind::Neuron(self.lines(pair, Rule::neuron_line, Self::neuron_line))),
            "CONSTANT" => (Role::Constant, Rule::parameter),
            "PARAMETER" => (Role::Parameter, Rule::parameter),
            "ASSIGNED" => (Role::Assigned, Rule::variable),
            "STATE" => (Role::State, Rule::variable),
            "INDEPENDENT" => (Role::Independent, Rule::independent),
            _ => return self.code(pair, word).map(ItemKind::Code),
        };
        Some(ItemKind::Variables(role, self.lines(pair, line, Self::variable)))
    }

    fn define(&mut self, pair: &Pair) -> Option<ItemKind> {
        let token = child(pair, Rule::name)?;
        let name = self.name(&token);
        let value = self.number(child(pair, Rule::signed_integer)?).value;
        self.defines.insert(token.as_str().to_owned(), value);
        Some(ItemKind::Define { name, value })
    }

    pub(super) fn locals(&mut self, pair: Pair) -> Vec<Local> {
        let local = |pair: Pair| {
            let name = self.name(&child(&pair, Rule::name)?);
            Some(Local { name, size: child(&pair, Rule::size).map(|size| self.number(size)) })
        };
        pair.into_inner().filter_map(local).collect()
    }

    fn units_line(&mut self, pair: Pair) -> Option<UnitsLine> {
        let mut names = children(&pair, Rule::name);
        let name = names.next().map(|name| self.name(&name));
        let value = child(&pair, Rule::number).or(names.next()).map(|number| self.number(number));
        let mut units = children(&pair, Rule::units).map(|units| self.units(&units));
        let first = units.next()?;
        Some(match (name, value) {
            (None, _) => UnitsLine::Definition { name: first, meaning: units.next()? },
            (Some(name), Some(value)) => UnitsLine::Number { name, value, units: first },
            (Some(name), None) if child(&pair, Rule::arrow).is_some() => {
                UnitsLine::Conversion { name, from: first, to: units.next()? }
            }
            (Some(name), None) => UnitsLine::Measure { name, quantity: first, units: units.next()? },
        })
    }

    fn variable(&mut self, pair: Pair) -> Option<Variable> {
        let mut parts = pair.into_inner().peekable();
        let swept = parts.next_if(|part| part.as_rule() == Rule::sweep).is_some();
        let name = self.name(&parts.next()?);
        let (size, value, range, steps, tolerance) = Default::default();
        let mut variable =
            Variable { name, size, value, range, steps, tolerance, swept, units: None, before_units: name };
        for part in parts {
            if !matches!(part.as_rule(), Rule::units | Rule::limits | Rule::tolerance) {
                variable.before_units = self.tight_span(&part);
            }
            match part.as_rule() {
                Rule::units => variable.units = Some(self.units(&part)),
                Rule::size => variable.size = Some(self.number(part)),
                Rule::signed_number | Rule::start => variable.value = Some(self.number(part)),
                Rule::steps => variable.steps = Some(self.number(part)),
                Rule::tolerance => variable.tolerance = Some(self.number(part)),
                Rule::range | Rule::limits => {
                    let mut ends = children(&part, Rule::signed_number).map(|end| self.number(end));
                    variable.range = Some([ends.next()?, ends.next()?]);
                }
                _ => {}
            }
        }
        Some(variable)
    }

    fn neuron_line(&mut self, pair: Pair) -> Option<NeuronLine> {
        Some(match pair.as_rule() {
            Rule::mechanism => NeuronLine::Mechanism {
                is_point: first_word(pair.as_str()) != "SUFFIX",
                name: self.name(&child(&pair, Rule::name)?),
            },
            Rule::use_ion => NeuronLine::Ion {
                name: self.name(&child(&pair, Rule::name)?),
                read: self.names_after(&pair, Rule::read),
                write: self.names_after(&pair, Rule::write),
                valence: child(&pair, Rule::valence).map(|valence| self.number(valence)),
            },
            Rule::name_list => {
                NeuronLine::Names { keyword: self.keyword(&pair), names: self.names_after(&pair, Rule::list_word) }
            }
            Rule::threadsafe => NeuronLine::Threadsafe,
            _ => NeuronLine::Represents(self.span(&pair)),
        })
    }

    /// The list of names that follows a word, if the word is there.
    pub(super) fn names_after(&mut self, pair: &Pair, marker: Rule) -> Vec<Span> {
        let list = pair.clone().into_inner().skip_while(|part| part.as_rule() != marker).nth(1);
        list.map(|list| self.names(list)).unwrap_or_default()
    }

    fn code(&mut self, pair: Pair, word: &str) -> Option<Code> {
        let kind = match word {
            "INITIAL" => CodeKind::Initial,
            "BREAKPOINT" | "EQUATION" => CodeKind::Breakpoint,
            "CONSTRUCTOR" => CodeKind::Constructor,
            "DESTRUCTOR" => CodeKind::Destructor,
            "DERIVATIVE" => CodeKind::Derivative,
            "KINETIC" => CodeKind::Kinetic,
            "LINEAR" => CodeKind::Linear,
            "NONLINEAR" => CodeKind::Nonlinear,
            "DISCRETE" => CodeKind::Discrete,
            "FUNCTION" => CodeKind::Function,
            "FUNCTION_TABLE" => CodeKind::FunctionTable,
            "PROCEDURE" => CodeKind::Procedure,
            "NET_RECEIVE" => CodeKind::NetReceive,
            _ => CodeKind::Hook(self.span(&child(&pair, Rule::moment)?)),
        };
        self.in_kinetic = kind == CodeKind::Kinetic;
        let head = child(&pair, Rule::signature).unwrap_or_else(|| pair.clone());
        Some(Code {
            kind,
            name: child(&head, Rule::name).map(|name| self.name(&name)),
            arguments: self.arguments(&head),
            result: child(&head, Rule::units).map(|units| self.units(&units)),
            solve_for: child(&head, Rule::names).map(|names| self.names(names)).unwrap_or_default(),
            body: child(&pair, Rule::block).map_or_else(Block::default, |block| self.block(block)),
        })
    }

    pub(super) fn arguments(&mut self, owner: &Pair) -> Vec<Argument> {
        let argument = |pair: Pair| {
            let name = self.name(&child(&pair, Rule::name)?);
            Some(Argument { name, units: child(&pair, Rule::units).map(|units| self.units(&units)) })
        };
        children(owner, Rule::arguments).flat_map(|list| children(&list, Rule::argument)).filter_map(argument).collect()
    }
}
