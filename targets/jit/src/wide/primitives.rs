//! The IR's primitives as vector instructions, with exact stand-ins for those that AVX2 lacks.

use saltate_ir::{Binary, Comparison, Type, Unary};

use super::graph::{Action, Class, Graph, Id, Location};
use super::opcodes::*;
use crate::host::Helper;

const SIGN: u64 = 1 << 63;
const LOW_HALF: u64 = u32::MAX as u64;
/// Added to a whole float of less than 2^51 in size, it leaves that number in the low bits.
const ROUNDER: f64 = 1.5 * two_to(52);

/// The immediates of [`ROUND`], which raise no exception.
const NEAREST: u8 = 8;
const DOWN: u8 = 9;
const UP: u8 = 10;
const TOWARDS_ZERO: u8 = 11;

const fn two_to(exponent: i64) -> f64 {
    f64::from_bits(((exponent + 1023) as u64) << 52)
}

/// A graph in the making.
pub struct Vectors {
    pub isa: Isa,
    pub graph: Graph,
}

impl Vectors {
    pub fn class(&self, ty: Type) -> Class {
        if ty == Type::Boolean && self.isa.is_avx512() { Class::Mask } else { Class::Vector }
    }

    pub fn bits(&mut self, bits: u64) -> Id {
        self.graph.in_memory(Location::Constant(bits), Class::Vector)
    }

    fn float(&mut self, value: f64) -> Id {
        self.bits(value.to_bits())
    }

    fn constant(&self, id: Id) -> Option<u64> {
        if let Some(Location::Constant(bits)) = self.graph.nodes[id].location() { Some(bits) } else { None }
    }

    /// Whether two operands are better the other way round, since only the last can be in memory.
    fn prefers_swap(&self, a: Id, b: Id) -> bool {
        self.graph.nodes[a].location().is_some() && self.graph.nodes[b].location().is_none()
    }

    pub fn apply(&mut self, opcode: Opcode, operands: &[Id], immediate: Option<u8>) -> Id {
        let gives_boolean = matches!(opcode.shape, Shape::Comparing | Shape::Logic);
        let class = if gives_boolean { self.class(Type::Boolean) } else { Class::Vector };
        self.graph.push(Action::Apply(opcode, immediate), class, operands)
    }

    pub fn two(&mut self, opcode: Opcode, a: Id, b: Id) -> Id {
        let swaps = opcode.shape == Shape::Commuting && self.prefers_swap(a, b);
        self.apply(opcode, &if swaps { [b, a] } else { [a, b] }, None)
    }

    pub fn with_bits(&mut self, opcode: Opcode, a: Id, bits: u64) -> Id {
        let b = self.bits(bits);
        self.two(opcode, a, b)
    }

    fn with_float(&mut self, opcode: Opcode, a: Id, b: f64) -> Id {
        self.with_bits(opcode, a, b.to_bits())
    }

    pub fn fused(&mut self, operands: [Id; 3], negates_product: bool, negates_term: bool) -> Id {
        self.graph.push(Action::Fused { negates_product, negates_term }, Class::Vector, &operands)
    }

    pub fn helper(&mut self, helper: Helper, operands: [Id; 3]) -> Id {
        self.graph.push(Action::Helper((helper as *const u8).expose_provenance()), Class::Vector, &operands)
    }

    pub fn select(&mut self, condition: Id, a: Id, b: Id) -> Id {
        if self.graph.nodes[a].class == Class::Vector {
            return self.graph.push(Action::Blend, Class::Vector, &[condition, a, b]);
        }
        let (a, b) = (self.two(AND, condition, a), self.two(AND_NOT, condition, b));
        self.two(OR, a, b)
    }

    /// `mask && comparison` as one instruction of AVX-512, if the node is a comparison.
    pub fn masked_compare(&mut self, mask: Id, comparison: Id) -> Option<Id> {
        let node = &self.graph.nodes[comparison];
        let Action::Apply(opcode @ (COMPARE | INTEGER_COMPARE), Some(predicate)) = node.action else { return None };
        let operands = [mask, node.operands[0], node.operands[1]];
        Some(self.graph.push(Action::MaskedCompare(opcode, predicate), Class::Mask, &operands))
    }

    /// `if mask { new } else { old }` as one instruction of AVX-512, if `new` is arithmetic on `old`.
    pub fn masked_update(&mut self, mask: Id, new: Id, old: Id) -> Option<Id> {
        let node = &self.graph.nodes[new];
        let kept = node.operands.iter().position(|&operand| operand == old)? as u8;
        let action = match node.action {
            Action::Apply(opcode @ (ADD | SUBTRACT | MULTIPLY), _) => Action::MaskedApply { opcode, kept },
            Action::Fused { negates_product, negates_term } => {
                Action::MaskedFused { negates_product, negates_term, kept }
            }
            _ => return None,
        };
        let operands = [&[mask], &node.operands[..]].concat();
        Some(self.graph.push(action, Class::Vector, &operands))
    }

    pub fn unary(&mut self, op: Unary, a: Id) -> Id {
        let native = self.isa.is_avx512();
        match op {
            Unary::Negate => self.with_bits(BIT_XOR, a, SIGN),
            Unary::Abs => self.with_bits(BIT_AND, a, !SIGN),
            Unary::Sqrt => self.apply(SQRT, &[a], None),
            Unary::Floor => self.apply(ROUND, &[a], Some(DOWN)),
            Unary::Ceil => self.apply(ROUND, &[a], Some(UP)),
            Unary::Round => self.apply(ROUND, &[a], Some(NEAREST)),
            Unary::Not if native => self.apply(NOT, &[a], None),
            Unary::Not => self.with_bits(BIT_XOR, a, u64::MAX),
            Unary::ToFloat if native => self.apply(TO_FLOAT, &[a], None),
            Unary::ToFloat => self.float_by_halves(a),
            Unary::ToInteger if native => self.apply(TO_INTEGER, &[a], None),
            Unary::ToInteger => self.integer_by_halves(a),
            Unary::ToBits | Unary::FromBits => a,
            Unary::ShiftLeft(by) => self.apply(SHIFT_LEFT, &[a], Some(by)),
            Unary::ShiftRight(by) => self.apply(SHIFT_RIGHT, &[a], Some(by)),
        }
    }

    /// Any but the divisions of integers.
    pub fn binary(&mut self, op: Binary, a: Id, b: Id) -> Id {
        let opcode = match op {
            Binary::Add => ADD,
            Binary::Subtract => SUBTRACT,
            Binary::Multiply => MULTIPLY,
            Binary::Divide => DIVIDE,
            Binary::Min => MIN,
            Binary::Max => MAX,
            Binary::Scale => SCALE,
            Binary::WrappingAdd => INTEGER_ADD,
            Binary::WrappingSubtract => INTEGER_SUBTRACT,
            Binary::WrappingMultiply if self.isa.is_avx512() => INTEGER_MULTIPLY,
            Binary::WrappingMultiply => return self.multiply_by_halves(a, b),
            Binary::FloorDivide | Binary::Modulo => unreachable!("they need a helper"),
            Binary::BitAnd => BIT_AND,
            Binary::BitOr => BIT_OR,
            Binary::BitXor => BIT_XOR,
            Binary::And => AND,
            Binary::Or => OR,
        };
        self.two(opcode, a, b)
    }

    pub fn compare(&mut self, op: Comparison, ty: Type, a: Id, b: Id) -> Id {
        // The predicate, and that of the other order for floats and for integers.
        let (predicate, mirrored) = match op {
            Comparison::Less => (1, [14, 6]),
            Comparison::LessOrEqual => (2, [13, 5]),
            Comparison::Equal => (0, [0, 0]),
            Comparison::NotEqual => (4, [4, 4]),
        };
        let (opcode, mirrored) = match ty {
            Type::Float => (COMPARE, mirrored[0]),
            _ if self.isa.is_avx512() => (INTEGER_COMPARE, mirrored[1]),
            _ => return self.compare_integers(op, a, b),
        };
        match self.prefers_swap(a, b) {
            true => self.apply(opcode, &[b, a], Some(mirrored)),
            false => self.apply(opcode, &[a, b], Some(predicate)),
        }
    }

    fn compare_integers(&mut self, op: Comparison, a: Id, b: Id) -> Id {
        let opposite = match op {
            Comparison::Less => return self.two(INTEGER_GREATER, b, a),
            Comparison::Equal => return self.two(INTEGER_EQUAL, a, b),
            Comparison::LessOrEqual => self.two(INTEGER_GREATER, a, b),
            Comparison::NotEqual => self.two(INTEGER_EQUAL, a, b),
        };
        self.unary(Unary::Not, opposite)
    }

    fn is_smaller(&mut self, a: Id, limit: f64) -> Id {
        let (size, limit) = (self.unary(Unary::Abs, a), self.float(limit));
        self.compare(Comparison::Less, Type::Float, size, limit)
    }

    /// A division of integers: in floats where those are exact, and otherwise by `helper`.
    pub fn divide(&mut self, op: Binary, helper: Helper, a: Id, b: Id) -> Id {
        let (x, y) = (self.unary(Unary::ToFloat, a), self.unary(Unary::ToFloat, b));
        let ratio = self.two(DIVIDE, x, y);
        let quotient = self.unary(Unary::Floor, ratio);
        let result = if op == Binary::Modulo { self.fused([quotient, y, x], true, false) } else { quotient };
        let shifted = self.with_float(ADD, result, ROUNDER);
        let quick = self.with_float(INTEGER_SUBTRACT, shifted, ROUNDER);

        // A divisor of 0 shows in the ratio.
        let [x, y, ratio] = [x, y, ratio].map(|float| self.is_smaller(float, two_to(50)));
        let both = self.two(AND, x, y);
        let is_exact = self.two(AND, both, ratio);
        let guard = self.unary(Unary::Not, is_exact);
        let slow = self.helper(helper, [guard, a, b]);
        self.select(guard, slow, quick)
    }

    /// The lesser of two integers without signs.
    pub fn unsigned_min(&mut self, a: Id, b: Id) -> Id {
        if self.isa.is_avx512() {
            return self.two(UNSIGNED_MIN, a, b);
        }
        let [x, y] = [a, b].map(|it| self.with_bits(BIT_XOR, it, SIGN));
        let exceeds = self.two(INTEGER_GREATER, x, y);
        self.select(exceeds, b, a)
    }

    fn high_half(&mut self, a: Id) -> Id {
        match self.constant(a) {
            Some(bits) => self.bits(bits >> 32),
            None => self.unary(Unary::ShiftRight(32), a),
        }
    }

    fn multiply_by_halves(&mut self, a: Id, b: Id) -> Id {
        let (a_high, b_high) = (self.high_half(a), self.high_half(b));
        let [low, left, right] = [(a, b), (a_high, b), (a, b_high)].map(|(x, y)| self.two(MULTIPLY_LOW_HALVES, x, y));
        let cross = self.two(INTEGER_ADD, left, right);
        let cross = self.unary(Unary::ShiftLeft(32), cross);
        self.two(INTEGER_ADD, low, cross)
    }

    /// [`Unary::ToFloat`] of an integer from 0 up to 2^52.
    pub fn float_of_small(&mut self, a: Id) -> Id {
        if self.isa.is_avx512() {
            return self.unary(Unary::ToFloat, a);
        }
        let shifted = self.with_float(BIT_OR, a, two_to(52));
        self.with_float(SUBTRACT, shifted, two_to(52))
    }

    /// Each half becomes the fraction of a float. Only the last addition rounds.
    fn float_by_halves(&mut self, a: Id) -> Id {
        let (low, high) = (self.with_bits(BIT_AND, a, LOW_HALF), self.high_half(a));
        let low = self.with_float(BIT_OR, low, two_to(52));
        let high = self.with_float(BIT_XOR, high, two_to(84) + two_to(63));
        let high = self.with_float(SUBTRACT, high, two_to(84) + two_to(63) + two_to(52));
        self.two(ADD, high, low)
    }

    fn integer_by_halves(&mut self, a: Id) -> Id {
        let whole = self.apply(ROUND, &[a], Some(TOWARDS_ZERO));
        let scaled = self.with_float(MULTIPLY, whole, two_to(-32));
        let (high, unit) = (self.unary(Unary::Floor, scaled), self.float(two_to(32)));
        let low = self.fused([high, unit, whole], true, false);
        let [high, low] = [high, low].map(|half| self.with_float(ADD, half, ROUNDER));
        let (high, low) = (self.unary(Unary::ShiftLeft(32), high), self.with_bits(BIT_AND, low, LOW_HALF));
        let (joined, otherwise) = (self.two(BIT_OR, high, low), self.bits(SIGN));
        let fits = self.is_smaller(a, two_to(63));
        self.select(fits, joined, otherwise)
    }
}
