//! The tests of targets, written once. Each holds a target against [`Reference`](saltate_ir::Reference), bit for bit,
//! NaNs apart, and makes one call of `compile`.
//!
//! ```
//! mod plain {
//!     saltate_kernel_tests::enrol!(saltate_ir::Reference);
//! }
//! ```
//!
//! This crate is internal to Saltate. Only the `saltate` crate is a promised interface.

pub mod access;
pub mod callees;
mod case;
mod column;
pub mod draws;
pub mod operations;
pub mod random;
pub mod refusals;
pub mod steps;

pub use case::{Case, Run, Span, agree, array};
pub use column::Column;

/// Makes a `#[test]` of each suite, for the target that an expression gives.
///
/// A target that cannot call Rust functions writes `enrol!(TARGET, without_callees)`.
#[macro_export]
macro_rules! enrol {
    ($target:expr) => {
        $crate::enrol!($target, without_callees);
        $crate::enrol!(@tests $target;
            callees::callees_agree_with_the_reference,
            callees::callees_see_each_element_once,
            callees::stateful_calls_survive_every_pass,
            callees::failing_callees_stop_the_kernel
        );
    };
    ($target:expr, without_callees) => {
        $crate::enrol!(@tests $target;
            operations::every_operation_agrees_on_awkward_inputs,
            draws::poisson_numbers_agree,
            access::every_way_to_reach_an_array_agrees,
            refusals::calls_that_do_not_fit_are_refused,
            steps::several_steps_agree_with_single_ones,
            random::random_kernels_agree
        );
    };
    (@tests $target:expr; $($suite:ident::$test:ident),*) => {$(
        #[test]
        fn $test() {
            $crate::$suite::$test(&$target);
        }
    )*};
}

#[cfg(test)]
mod tests {
    use saltate_ir::{Binary, Builder, Code, Fault, Kernel, Op, Reference, Target};

    // This holds the builder's simplifications against kernels that have none.
    crate::enrol!(Reference);

    /// A target that rounds the product of a fused multiply-add.
    struct Unfused;

    impl Target for Unfused {
        fn compile(&self, kernels: &[Kernel]) -> Result<Box<dyn Code>, Fault> {
            let unfuse = |builder: &mut Builder, _, op| {
                let Op::Fma(a, b, c) = op else { return None };
                let product = builder.binary(Binary::Multiply, a, b);
                Some(builder.add(product, c))
            };
            Reference.compile(&kernels.iter().map(|kernel| Builder::rebuild(kernel, unfuse)).collect::<Vec<_>>())
        }
    }

    #[test]
    #[should_panic(expected = "differs")]
    fn one_rounding_too_many_is_caught() {
        crate::random::random_kernels_agree(&Unfused);
    }
}
