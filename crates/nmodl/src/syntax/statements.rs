//! Blocks of statements.

use saltate_diagnostics::{list, nearest};

use super::tree::{Arrow, Block, Expression, Geometry, Reaction, Species, Statement};
use super::{Builder, METHODS, Pair, Rule, child, children, first_word};
use crate::sources::Span;

impl Builder<'_> {
    pub(super) fn block(&mut self, pair: Pair) -> Block {
        let locals = pair.clone().into_inner().nth(1).filter(|first| first.as_rule() == Rule::locals);
        let locals = locals.map(|locals| self.locals(locals)).unwrap_or_default();
        Block { locals, statements: self.lines(pair, Rule::statement, Self::statement) }
    }

    fn body(&mut self, owner: &Pair) -> Option<Block> {
        child(owner, Rule::block).map(|block| self.block(block))
    }

    fn expressions(&mut self, owner: &Pair, rule: Rule) -> Vec<Expression> {
        children(owner, rule).map(|expression| self.expression(expression)).collect()
    }

    /// Statements that hold others are kept apart from the rest, so that nesting takes little of the stack.
    pub(super) fn statement(&mut self, pair: Pair) -> Option<Statement> {
        Some(match pair.as_rule() {
            Rule::block => Statement::Block(self.block(pair)),
            Rule::initial => Statement::Initial(self.body(&pair)?),
            Rule::conditional => self.conditional(pair),
            Rule::while_loop => Statement::While {
                condition: self.expression(child(&pair, Rule::expression)?),
                body: self.body(&pair)?,
            },
            Rule::from_loop => Statement::From {
                counter: self.name(&child(&pair, Rule::name)?),
                bounds: self.expressions(&pair, Rule::index),
                body: self.body(&pair)?,
            },
            Rule::for_netcons => Statement::ForNetcons {
                keyword: self.keyword(&pair),
                arguments: self.arguments(&pair),
                body: self.body(&pair)?,
            },
            _ => return self.simple_statement(pair),
        })
    }

    fn conditional(&mut self, pair: Pair) -> Statement {
        let (mut branches, mut condition, mut otherwise) = (Vec::new(), None, None);
        for part in pair.into_inner() {
            match (part.as_rule(), condition.is_some()) {
                (Rule::expression, _) => condition = Some(self.expression(part)),
                (Rule::block, true) => branches.extend(condition.take().zip(Some(self.block(part)))),
                (Rule::block, false) => otherwise = Some(self.block(part)),
                _ => {}
            }
        }
        Statement::If { branches, otherwise }
    }

    fn simple_statement(&mut self, pair: Pair) -> Option<Statement> {
        let (keyword, word) = (self.keyword(&pair), first_word(pair.as_str()));
        Some(match pair.as_rule() {
            Rule::assignment => Statement::Assign {
                target: self.place(child(&pair, Rule::place)?),
                value: self.expression(child(&pair, Rule::expression)?),
            },
            Rule::call => Statement::Call(self.operand_alone(pair)),
            Rule::protect => Statement::Protect(Box::new(self.simple_statement(pair.into_inner().next()?)?)),
            Rule::mutex => Statement::Mutex { lock: word == "MUTEXLOCK" },
            Rule::units_switch => Statement::Units { keyword, on: word == "UNITSON" },
            Rule::comment => Statement::Comment(self.enclosed_text(pair)?),
            Rule::verbatim => Statement::Verbatim(self.enclosed_text(pair)?),
            Rule::equation => self.equation(&pair)?,
            Rule::reaction => self.reaction(&pair)?,
            Rule::solve => self.solve(&pair)?,
            Rule::table => Statement::Table {
                names: (pair.clone().into_inner().next().filter(|first| first.as_rule() == Rule::names))
                    .map(|names| self.names(names))
                    .unwrap_or_default(),
                depends: self.names_after(&pair, Rule::depend),
                limits: self.expressions(&pair, Rule::expression),
                steps: child(&pair, Rule::steps).map(|steps| self.number(steps)),
            },
            Rule::conductance | Rule::lag => {
                let mut names = children(&pair, Rule::name).map(|name| self.name(&name));
                match (names.next()?, names.next()) {
                    (name, Some(by)) if word == "LAG" => Statement::Lag { name, by },
                    (name, ion) => Statement::Conductance { name, ion },
                }
            }
            Rule::watch => {
                let watched = |pair: Pair| {
                    let condition = self.expression(child(&pair, Rule::expression)?);
                    Some((condition, self.number(pair.into_inner().next_back()?)))
                };
                Statement::Watch(pair.into_inner().filter_map(watched).collect())
            }
            Rule::conserve => Statement::Conserve {
                species: self.species(child(&pair, Rule::species_sum)?),
                total: self.expression(child(&pair, Rule::expression)?),
            },
            Rule::compartment => Statement::Compartment(self.geometry(&pair)?),
            Rule::diffusion => Statement::Diffusion(self.geometry(&pair)?),
            _ => Statement::Damaged,
        })
    }

    /// The text of a COMMENT or a VERBATIM.
    fn enclosed_text(&mut self, pair: Pair) -> Option<Span> {
        let (keyword, word) = (self.keyword(&pair), first_word(pair.as_str()));
        let mut parts = pair.into_inner();
        let text = self.span(&parts.next()?);
        if parts.next().is_none() {
            self.error(keyword, format!("this {word} never ends"), Some(format!("end it with `END{word}`")));
            self.give_up();
        }
        Some(text)
    }

    fn solve(&mut self, pair: &Pair) -> Option<Statement> {
        let block = self.name(&child(pair, Rule::name)?);
        let method = child(pair, Rule::method);
        if let Some(method) = method.as_ref().filter(|method| !METHODS.contains(&method.as_str())) {
            let help = match nearest(method.as_str(), METHODS) {
                Some(near) => format!("did you mean `{near}`?"),
                None => format!("the methods are {}", list(METHODS, "and")),
            };
            self.error(self.span(method), format!("unknown method `{}`", method.as_str()), Some(help));
        }
        let steady_state = child(pair, Rule::solve_word).is_some_and(|word| word.as_str() == "STEADYSTATE");
        Some(Statement::Solve { block, steady_state, method: method.map(|method| self.span(&method)) })
    }

    fn equation(&mut self, pair: &Pair) -> Option<Statement> {
        let tilde = child(pair, Rule::tilde)?;
        if self.in_kinetic {
            let help = "write a reaction such as `~ A <-> B (kf, kb)`, or use CONSERVE".to_owned();
            self.error(self.span(&tilde), "an equation cannot stand in a KINETIC block".to_owned(), Some(help));
            return Some(Statement::Damaged);
        }
        let mut sides = self.expressions(pair, Rule::expression).into_iter();
        Some(Statement::Equation { adds: tilde.as_str() == "~+", left: sides.next()?, right: sides.next()? })
    }

    fn reaction(&mut self, pair: &Pair) -> Option<Statement> {
        if !self.in_kinetic {
            let tilde = self.span(&child(pair, Rule::tilde)?);
            self.error(tilde, "a reaction can stand only in a KINETIC block".to_owned(), None);
            return Some(Statement::Damaged);
        }
        let mut sides = children(pair, Rule::species_sum).map(|side| self.species(side));
        let (reactants, products) = (sides.next()?, sides.next().unwrap_or_default());
        let arrow = match pair.clone().into_inner().nth(2)?.as_rule() {
            Rule::both_ways => Arrow::BothWays,
            Rule::inflow => Arrow::Inflow,
            _ => Arrow::Outflow,
        };
        let rates = self.expressions(pair, Rule::expression);
        Some(Statement::Reaction(Reaction { arrow, reactants, products, rates }))
    }

    fn species(&mut self, sum: Pair) -> Vec<Species> {
        let species = |pair: Pair| {
            let coefficient = child(&pair, Rule::integer).map(|integer| self.number(integer));
            Some(Species { coefficient, place: self.place(child(&pair, Rule::place)?) })
        };
        sum.into_inner().filter_map(species).collect()
    }

    fn geometry(&mut self, pair: &Pair) -> Option<Geometry> {
        Some(Geometry {
            counter: child(pair, Rule::name).map(|name| self.name(&name)),
            size: self.expression(child(pair, Rule::expression)?),
            species: self.names(child(pair, Rule::members)?),
        })
    }
}
