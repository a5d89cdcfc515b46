//! The JIT, at every width that the processor has.

use saltate_jit::Jit;

mod baseline {
    saltate_kernel_tests::enrol!(super::Jit::with_max_bits(64));
}

mod bits_128 {
    saltate_kernel_tests::enrol!(super::Jit::with_max_bits(128));
}

mod bits_256 {
    saltate_kernel_tests::enrol!(super::Jit::with_max_bits(256));
}

mod bits_512 {
    saltate_kernel_tests::enrol!(super::Jit::with_max_bits(512));
}
