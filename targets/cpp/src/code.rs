//! From the IR to C++ text. Projects, shared libraries and single kernels are all put together from this.

mod body;
mod data;
mod expression;
mod functions;
mod layout;
mod loops;
pub mod math;
mod names;
mod text;
mod user_text;

pub use body::{Place, Scope};
pub use data::Data;
pub use functions::Functions;
pub use loops::{Form, Loop};
pub use names::{Names, is_identifier};
pub use text::{Writer, cell_type, comment, literal, string_literal};

/// What kernels refer to, and is defined once for all of them.
pub struct Shared {
    pub data: Data,
    pub functions: Functions,
}

impl Shared {
    /// The definitions go into namespaces inside this one.
    pub fn new(namespace: &str) -> Self {
        Self { data: Data::new(namespace), functions: Functions::new(namespace) }
    }
}
