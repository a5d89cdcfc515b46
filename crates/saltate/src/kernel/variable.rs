//! The variables of a kernel.

use saltate_model::kernel::Declaration;
use saltate_units::Dimension;

use super::Storage;
use crate::Expr;

/// A variable in an array of the caller's. Unless told otherwise, it has a 64-bit value for each element.
///
/// ```
/// use saltate::kernel::{Storage, Variable};
/// use saltate::{Kernel, Target};
///
/// let synapses = Kernel::builder()
///     .variable(Variable::new("j", "integer").stored_as(Storage::I32))
///     .variable(Variable::new("g", "siemens").stored_as(Storage::F32).through("j"))
///     .statements("g += 1*siemens")
///     .compile(Target::default())?;
/// let mut g = [0.0_f32; 3];
/// synapses.call().with("j", &[2, 0, 2])?.with("g", &mut g)?.run()?;
/// assert_eq!(g, [1.0, 0.0, 2.0]);
/// # Ok::<(), saltate::Error>(())
/// ```
#[derive(Clone, Debug)]
#[must_use]
pub struct Variable {
    pub(super) declaration: Declaration,
    /// The variable in whose array it lies.
    pub(super) owner: Option<String>,
}

impl Variable {
    /// A variable with an unscaled unit such as `volt`, or of type `integer` or `boolean`.
    ///
    /// The kernel's equations may define it too, with the same unit.
    pub fn new(name: &str, unit: impl Into<Expr>) -> Self {
        let (name, unit) = (name.to_owned(), unit.into().named(format!("the unit of {name}")));
        let declaration =
            Declaration { name, unit, storage: None, shared: false, read_only: false, through: None, guard: None };
        Self { declaration, owner: None }
    }

    fn edit(mut self, change: impl FnOnce(&mut Declaration)) -> Self {
        change(&mut self.declaration);
        self
    }

    /// Gives it one value for all elements.
    pub fn shared(self) -> Self {
        self.edit(|it| it.shared = true)
    }

    /// Makes it an error for a statement to write it.
    pub fn read_only(self) -> Self {
        self.edit(|it| it.read_only = true)
    }

    /// Says how its array holds it. Arithmetic has 64 bits all the same.
    pub fn stored_as(self, storage: Storage) -> Self {
        self.edit(|it| it.storage = Some(storage.to_ir()))
    }

    /// Reaches it at the index that an integer variable gives, which is then read-only.
    ///
    /// Elements that share an index act one after another.
    pub fn through(self, index: &str) -> Self {
        self.edit(|it| it.through = Some(index.to_owned()))
    }

    /// Leaves it as it is wherever a boolean variable is false.
    pub fn written_only_if(self, condition: &str) -> Self {
        self.edit(|it| it.guard = Some(condition.to_owned()))
    }

    /// Puts it in the array of another variable, so that one array is reached at two indices. Only that one is bound.
    ///
    /// An element sees all that earlier ones wrote. Where both names reach the same value in one element, it is left
    /// open whether one sees what that element wrote through the other.
    ///
    /// ```
    /// use saltate::kernel::Variable;
    /// use saltate::{Kernel, Target};
    ///
    /// let kernel = Kernel::builder()
    ///     .input("j", "integer")
    ///     .state("x", "1")
    ///     .variable(Variable::new("other", "1").through("j").in_array_of("x"))
    ///     .statements("x += other")
    ///     .compile(Target::default())?;
    /// let mut x = [1.0, 2.0, 4.0];
    /// kernel.call().with("j", &[2_i64, 0, 1])?.with("x", &mut x)?.run()?;
    /// assert_eq!(x, [5.0, 7.0, 11.0]);
    /// # Ok::<(), saltate::Error>(())
    /// ```
    pub fn in_array_of(self, variable: &str) -> Self {
        Self { owner: Some(variable.to_owned()), ..self }
    }
}

/// What a compiled kernel needs for one of its variables.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub struct VariableInfo<'a> {
    /// Its name.
    pub name: &'a str,
    /// Its dimension.
    pub dimension: Dimension,
    /// How its array must hold it.
    pub storage: Storage,
    /// Whether it has one value for all elements.
    pub shared: bool,
    /// Whether the kernel reads or writes it. If not, it need not be bound.
    pub used: bool,
    /// Whether the kernel writes it.
    pub written: bool,
}
