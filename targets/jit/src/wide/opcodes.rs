//! The instruction sets, and the vector instructions that the emitter uses from them.

use iced_x86::Code::{self, *};
use iced_x86::Register;

/// An encoding and a width. A function keeps to one.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Isa {
    /// 16 registers of four lanes. Booleans are lanes of zeros or of ones.
    Avx2,
    /// 32 registers of four lanes, which are quicker than those of eight for few elements. Booleans are in masks.
    Avx512Half,
    /// 32 registers of eight lanes. Booleans are in masks.
    Avx512,
}

impl Isa {
    pub const fn lanes(self) -> usize {
        if matches!(self, Self::Avx512) { 8 } else { 4 }
    }

    pub fn registers(self) -> usize {
        if self == Self::Avx2 { 16 } else { 32 }
    }

    /// Whether it has mask registers, and memory operands that fill every lane from one word.
    pub fn is_avx512(self) -> bool {
        self != Self::Avx2
    }

    pub fn vector(self, number: u8) -> Register {
        (if self == Self::Avx512 { Register::ZMM0 } else { Register::YMM0 }) + u32::from(number)
    }

    /// The half of a register that holds as many lanes of 32 bits.
    pub fn half(self, number: u8) -> Register {
        (if self == Self::Avx512 { Register::YMM0 } else { Register::XMM0 }) + u32::from(number)
    }
}

/// The kinds of registers that an instruction takes and gives.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Shape {
    /// Vectors, of which the last may be in memory.
    Vectors,
    /// The same, in either order.
    Commuting,
    /// Like `Vectors`, but it gives a boolean.
    Comparing,
    /// Vectors, none of them in memory.
    Registers,
    /// From half a register.
    Widening,
    /// To half a register.
    Narrowing,
    /// Booleans.
    Logic,
    /// One lane, at any width.
    Scalar,
}

/// An instruction in every [`Isa`] that has it.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Opcode {
    avx2: Code,
    avx512_half: Code,
    pub shape: Shape,
    /// About how many cycles its result takes.
    pub latency: u8,
}

impl Opcode {
    pub fn code(self, isa: Isa) -> Code {
        match isa {
            Isa::Avx2 => self.avx2,
            // The assembler lists the widths of an instruction in a row.
            Isa::Avx512 if !matches!(self.shape, Shape::Logic | Shape::Scalar) => {
                Code::try_from(self.avx512_half as usize + 1).unwrap_or(INVALID)
            }
            _ => self.avx512_half,
        }
    }
}

macro_rules! opcodes {
    ($($name:ident: $shape:ident, $latency:literal, $avx2:ident, $avx512_half:ident;)*) => {
        $(pub const $name: Opcode =
            Opcode { avx2: $avx2, avx512_half: $avx512_half, shape: Shape::$shape, latency: $latency };)*

        #[cfg(test)]
        const ALL: &[Opcode] = &[$($name),*];
    };
}

opcodes! {
    ADD: Commuting, 3, VEX_Vaddpd_ymm_ymm_ymmm256, EVEX_Vaddpd_ymm_k1z_ymm_ymmm256b64;
    SUBTRACT: Vectors, 3, VEX_Vsubpd_ymm_ymm_ymmm256, EVEX_Vsubpd_ymm_k1z_ymm_ymmm256b64;
    MULTIPLY: Commuting, 4, VEX_Vmulpd_ymm_ymm_ymmm256, EVEX_Vmulpd_ymm_k1z_ymm_ymmm256b64;
    DIVIDE: Vectors, 15, VEX_Vdivpd_ymm_ymm_ymmm256, EVEX_Vdivpd_ymm_k1z_ymm_ymmm256b64;
    SQRT: Vectors, 22, VEX_Vsqrtpd_ymm_ymmm256, EVEX_Vsqrtpd_ymm_k1z_ymmm256b64;
    MIN: Vectors, 2, VEX_Vminpd_ymm_ymm_ymmm256, EVEX_Vminpd_ymm_k1z_ymm_ymmm256b64;
    MAX: Vectors, 2, VEX_Vmaxpd_ymm_ymm_ymmm256, EVEX_Vmaxpd_ymm_k1z_ymm_ymmm256b64;
    ROUND: Vectors, 4, VEX_Vroundpd_ymm_ymmm256_imm8, EVEX_Vrndscalepd_ymm_k1z_ymmm256b64_imm8;
    SCALE: Vectors, 4, INVALID, EVEX_Vscalefpd_ymm_k1z_ymm_ymmm256b64;
    COMPARE: Comparing, 4, VEX_Vcmppd_ymm_ymm_ymmm256_imm8, EVEX_Vcmppd_kr_k1_ymm_ymmm256b64_imm8;
    BLEND: Vectors, 2, VEX_Vblendvpd_ymm_ymm_ymmm256_ymm, EVEX_Vblendmpd_ymm_k1z_ymm_ymmm256b64;

    INTEGER_ADD: Commuting, 1, VEX_Vpaddq_ymm_ymm_ymmm256, EVEX_Vpaddq_ymm_k1z_ymm_ymmm256b64;
    INTEGER_SUBTRACT: Vectors, 1, VEX_Vpsubq_ymm_ymm_ymmm256, EVEX_Vpsubq_ymm_k1z_ymm_ymmm256b64;
    INTEGER_MULTIPLY: Commuting, 5, INVALID, EVEX_Vpmullq_ymm_k1z_ymm_ymmm256b64;
    MULTIPLY_LOW_HALVES: Commuting, 4, VEX_Vpmuludq_ymm_ymm_ymmm256, EVEX_Vpmuludq_ymm_k1z_ymm_ymmm256b64;
    UNSIGNED_MIN: Commuting, 1, INVALID, EVEX_Vpminuq_ymm_k1z_ymm_ymmm256b64;
    INTEGER_GREATER: Comparing, 3, VEX_Vpcmpgtq_ymm_ymm_ymmm256, EVEX_Vpcmpgtq_kr_k1_ymm_ymmm256b64;
    INTEGER_EQUAL: Comparing, 3, VEX_Vpcmpeqq_ymm_ymm_ymmm256, EVEX_Vpcmpeqq_kr_k1_ymm_ymmm256b64;
    INTEGER_COMPARE: Comparing, 3, INVALID, EVEX_Vpcmpq_kr_k1_ymm_ymmm256b64_imm8;
    BIT_AND: Commuting, 1, VEX_Vpand_ymm_ymm_ymmm256, EVEX_Vpandq_ymm_k1z_ymm_ymmm256b64;
    BIT_OR: Commuting, 1, VEX_Vpor_ymm_ymm_ymmm256, EVEX_Vporq_ymm_k1z_ymm_ymmm256b64;
    BIT_XOR: Commuting, 1, VEX_Vpxor_ymm_ymm_ymmm256, EVEX_Vpxorq_ymm_k1z_ymm_ymmm256b64;
    SHIFT_LEFT: Registers, 2, VEX_Vpsllq_ymm_ymm_imm8, EVEX_Vpsllq_ymm_k1z_ymmm256b64_imm8;
    SHIFT_RIGHT: Registers, 2, VEX_Vpsrlq_ymm_ymm_imm8, EVEX_Vpsrlq_ymm_k1z_ymmm256b64_imm8;

    AND: Logic, 1, VEX_Vpand_ymm_ymm_ymmm256, VEX_Kandb_kr_kr_kr;
    AND_NOT: Logic, 1, VEX_Vpandn_ymm_ymm_ymmm256, VEX_Kandnb_kr_kr_kr;
    OR: Logic, 1, VEX_Vpor_ymm_ymm_ymmm256, VEX_Korb_kr_kr_kr;
    NOT: Logic, 1, INVALID, VEX_Knotb_kr_kr;
    TEST: Logic, 1, VEX_Vtestpd_ymm_ymmm256, VEX_Kortestb_kr_kr;
    TO_BITS: Logic, 1, VEX_Vmovmskpd_r32_ymm, VEX_Kmovb_r32_kr;

    TO_FLOAT: Vectors, 4, INVALID, EVEX_Vcvtqq2pd_ymm_k1z_ymmm256b64;
    TO_INTEGER: Vectors, 4, INVALID, EVEX_Vcvttpd2qq_ymm_k1z_ymmm256b64;
    FROM_F32: Widening, 5, VEX_Vcvtps2pd_ymm_xmmm128, EVEX_Vcvtps2pd_ymm_k1z_xmmm128b32;
    FROM_I32: Widening, 4, VEX_Vpmovsxdq_ymm_xmmm128, EVEX_Vpmovsxdq_ymm_k1z_xmmm128;
    FROM_U32: Widening, 4, VEX_Vpmovzxdq_ymm_xmmm128, EVEX_Vpmovzxdq_ymm_k1z_xmmm128;
    FROM_U8: Widening, 4, VEX_Vpmovzxbq_ymm_xmmm32, EVEX_Vpmovzxbq_ymm_k1z_xmmm32;
    TO_F32: Narrowing, 6, VEX_Vcvtpd2ps_xmm_ymmm256, EVEX_Vcvtpd2ps_xmm_k1z_ymmm256b64;
    PERMUTE_64: Vectors, 5, INVALID, EVEX_Vpermpd_ymm_k1z_ymm_ymmm256b64;
    PERMUTE_32: Registers, 6, VEX_Vpermd_ymm_ymm_ymmm256, INVALID;
    SHUFFLE_8: Vectors, 2, VEX_Vpshufb_ymm_ymm_ymmm256, INVALID;

    MOVE: Vectors, 1, VEX_Vmovupd_ymm_ymmm256, EVEX_Vmovupd_ymm_k1z_ymmm256;
    BROADCAST_64: Vectors, 1, VEX_Vbroadcastsd_ymm_m64, EVEX_Vbroadcastsd_ymm_k1z_xmmm64;
    BROADCAST_32: Vectors, 1, VEX_Vbroadcastss_ymm_m32, EVEX_Vbroadcastss_ymm_k1z_xmmm32;
    BROADCAST_WORD: Registers, 5, VEX_Vpbroadcastq_ymm_xmmm64, EVEX_Vpbroadcastq_ymm_k1z_r64;
    TO_WORD: Scalar, 3, VEX_Vmovq_rm64_xmm, EVEX_Vmovq_rm64_xmm;
    LOAD_64: Scalar, 1, VEX_Vmovsd_xmm_m64, EVEX_Vmovsd_xmm_k1z_m64;
    LOAD_32: Scalar, 1, VEX_Vmovss_xmm_m32, EVEX_Vmovss_xmm_k1z_m32;
    INSERT_64: Scalar, 1, VEX_Vpinsrq_xmm_xmm_rm64_imm8, EVEX_Vpinsrq_xmm_xmm_rm64_imm8;
    INSERT_32: Scalar, 1, VEX_Vpinsrd_xmm_xmm_rm32_imm8, EVEX_Vpinsrd_xmm_xmm_rm32_imm8;
    INSERT_8: Scalar, 1, VEX_Vpinsrb_xmm_xmm_r32m8_imm8, EVEX_Vpinsrb_xmm_xmm_r32m8_imm8;
    INSERT_128: Registers, 1, VEX_Vinsertf128_ymm_ymm_xmmm128_imm8, EVEX_Vinsertf64x2_ymm_k1z_ymm_xmmm128_imm8;
    STORE: Vectors, 1, VEX_Vmovupd_ymmm256_ymm, EVEX_Vmovupd_ymmm256_k1z_ymm;
    STORE_HALF: Vectors, 1, VEX_Vmovups_xmmm128_xmm, EVEX_Vmovups_xmmm128_k1z_xmm;
    STORE_AS_32: Vectors, 1, INVALID, EVEX_Vpmovqd_xmmm128_k1z_ymm;
    STORE_AS_8: Vectors, 1, INVALID, EVEX_Vpmovqb_xmmm32_k1z_ymm;
    STORE_64: Scalar, 1, VEX_Vmovsd_m64_xmm, EVEX_Vmovsd_m64_k1_xmm;
    STORE_32: Scalar, 1, VEX_Vmovss_m32_xmm, EVEX_Vmovss_m32_k1_xmm;

    // The digits say which operands are multiplied, and which is added. The first operand takes the result.
    MADD_132: Vectors, 4, VEX_Vfmadd132pd_ymm_ymm_ymmm256, EVEX_Vfmadd132pd_ymm_k1z_ymm_ymmm256b64;
    MADD_213: Vectors, 4, VEX_Vfmadd213pd_ymm_ymm_ymmm256, EVEX_Vfmadd213pd_ymm_k1z_ymm_ymmm256b64;
    MADD_231: Vectors, 4, VEX_Vfmadd231pd_ymm_ymm_ymmm256, EVEX_Vfmadd231pd_ymm_k1z_ymm_ymmm256b64;
    MSUB_132: Vectors, 4, VEX_Vfmsub132pd_ymm_ymm_ymmm256, EVEX_Vfmsub132pd_ymm_k1z_ymm_ymmm256b64;
    MSUB_213: Vectors, 4, VEX_Vfmsub213pd_ymm_ymm_ymmm256, EVEX_Vfmsub213pd_ymm_k1z_ymm_ymmm256b64;
    MSUB_231: Vectors, 4, VEX_Vfmsub231pd_ymm_ymm_ymmm256, EVEX_Vfmsub231pd_ymm_k1z_ymm_ymmm256b64;
    NMADD_132: Vectors, 4, VEX_Vfnmadd132pd_ymm_ymm_ymmm256, EVEX_Vfnmadd132pd_ymm_k1z_ymm_ymmm256b64;
    NMADD_213: Vectors, 4, VEX_Vfnmadd213pd_ymm_ymm_ymmm256, EVEX_Vfnmadd213pd_ymm_k1z_ymm_ymmm256b64;
    NMADD_231: Vectors, 4, VEX_Vfnmadd231pd_ymm_ymm_ymmm256, EVEX_Vfnmadd231pd_ymm_k1z_ymm_ymmm256b64;
    NMSUB_132: Vectors, 4, VEX_Vfnmsub132pd_ymm_ymm_ymmm256, EVEX_Vfnmsub132pd_ymm_k1z_ymm_ymmm256b64;
    NMSUB_213: Vectors, 4, VEX_Vfnmsub213pd_ymm_ymm_ymmm256, EVEX_Vfnmsub213pd_ymm_k1z_ymm_ymmm256b64;
    NMSUB_231: Vectors, 4, VEX_Vfnmsub231pd_ymm_ymm_ymmm256, EVEX_Vfnmsub231pd_ymm_k1z_ymm_ymmm256b64;
}

/// The forms 132, 213 and 231 of a fused multiply-add.
pub fn fused(negates_product: bool, negates_term: bool) -> [Opcode; 3] {
    match (negates_product, negates_term) {
        (false, false) => [MADD_132, MADD_213, MADD_231],
        (false, true) => [MSUB_132, MSUB_213, MSUB_231],
        (true, false) => [NMADD_132, NMADD_213, NMADD_231],
        (true, true) => [NMSUB_132, NMSUB_213, NMSUB_231],
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_full_width_follows_the_half_width() {
        for opcode in ALL.iter().filter(|opcode| opcode.avx512_half != INVALID) {
            assert_eq!(opcode.code(Isa::Avx512).mnemonic(), opcode.avx512_half.mnemonic());
        }
    }
}
