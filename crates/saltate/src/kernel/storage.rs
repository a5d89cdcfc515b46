//! The types of a caller's arrays.

use std::fmt;

// The IR has its own list, which the targets must match in full. This one can grow without breaking a host.
macro_rules! storages {
    ($($(#[$doc:meta])* $variant:ident,)*) => {
        /// How an array holds its values. A load widens them; a store rounds a float, and keeps an integer's low bits.
        #[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
        #[non_exhaustive]
        pub enum Storage {
            $($(#[$doc])* $variant,)*
        }

        impl Storage {
            #[inline]
            pub(super) fn from_ir(storage: saltate_ir::Storage) -> Self {
                match storage {
                    $(saltate_ir::Storage::$variant => Self::$variant,)*
                }
            }

            #[inline]
            pub(super) fn to_ir(self) -> saltate_ir::Storage {
                match self {
                    $(Self::$variant => saltate_ir::Storage::$variant,)*
                }
            }
        }
    };
}

storages! {
    /// `f64`.
    F64,
    /// `f32`.
    F32,
    /// `i64`.
    I64,
    /// `i32`.
    I32,
    /// `u32`, as indices are.
    U32,
    /// `bool`.
    Bool,
}

impl fmt::Display for Storage {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        self.to_ir().fmt(f)
    }
}
