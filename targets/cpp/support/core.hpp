// The primitives that kernels are written in. Each rounds exactly as it does on Saltate's other targets.
#pragma once

#include <stdint.h>

#if defined(_MSC_VER) && !defined(__clang__)
#error "this code needs the extensions of GCC or Clang: on Windows, compile with MinGW-w64 (MSYS2) or clang++"
#endif
#if defined(__MINGW32__) && defined(__x86_64__) && !defined(__FMA__)
#error "MinGW's own fma() rounds wrongly: compile with -march=native or -march=x86-64-v3"
#endif
#if defined(__FAST_MATH__) || (defined(__FINITE_MATH_ONLY__) && __FINITE_MATH_ONLY__)
#error "fast-math changes the results: compile without -ffast-math, -ffinite-math-only and -Ofast"
#endif
#if defined(__FLT_EVAL_METHOD__) && __FLT_EVAL_METHOD__ == 2
#error "x87 arithmetic changes the results: compile with -msse2 -mfpmath=sse"
#endif
#if defined(__BYTE_ORDER__) && __BYTE_ORDER__ != __ORDER_LITTLE_ENDIAN__
#error "the data and the results are little-endian"
#endif

// SALTATE_EXACT_BEGIN and SALTATE_EXACT_END enclose code in which `a * b + c` must round twice.
// SALTATE_INDEPENDENT precedes a loop in which no element sees what another wrote.
// SALTATE_HUGE marks a function that would take too long to optimise.
#if defined(__clang__)
// For AArch64, older versions ignore `float_control` with a warning. Fusing then just stays off after the end.
#define SALTATE_QUIETLY(pragma)                                                                                \
    _Pragma("clang diagnostic push") _Pragma("clang diagnostic ignored \"-Wignored-pragmas\"") _Pragma(pragma) \
        _Pragma("clang diagnostic pop")
#define SALTATE_EXACT_BEGIN SALTATE_QUIETLY("float_control(push)") _Pragma("clang fp contract(off)")
#define SALTATE_EXACT_END SALTATE_QUIETLY("float_control(pop)")
#define SALTATE_INDEPENDENT _Pragma("clang loop vectorize(assume_safety)")
#define SALTATE_HUGE __attribute__((optnone, noinline))
// A loop that this processor has no vector instructions for is no cause for a warning.
#pragma clang diagnostic ignored "-Wpass-failed"
#else
#define SALTATE_EXACT_BEGIN _Pragma("GCC push_options") _Pragma("GCC optimize(\"fp-contract=off\")")
#define SALTATE_EXACT_END _Pragma("GCC pop_options")
#define SALTATE_INDEPENDENT _Pragma("GCC ivdep")
#define SALTATE_HUGE __attribute__((optimize("O0"), noinline))
#endif

// A loop vectorises only if all that it calls is inlined.
#define SALTATE_HOT __attribute__((flatten))
#define SALTATE_COLD __attribute__((cold))

// SALTATE_EMBED has the assembler take in a file, as an array that is declared with SALTATE_EMBEDDED.
#if defined(_WIN32)
#define SALTATE_EMBEDDED(name) __asm__("saltate_data_" #name)
#define SALTATE_DATA_AT(symbol) ".section .rdata,\"dr\"\n.globl " symbol "\n.balign 64\n" symbol ":\n"
#define SALTATE_DATA_END ".text\n"
#else
#define SALTATE_EMBEDDED(name) __asm__("saltate_data_" #name) __attribute__((visibility("hidden")))
#define SALTATE_DATA_END ".popsection\n"
#if defined(__APPLE__)
#define SALTATE_DATA_AT(symbol) ".pushsection __TEXT,__const\n.private_extern " symbol "\n.balign 64\n" symbol ":\n"
#else
#define SALTATE_DATA_AT(symbol) ".pushsection .rodata\n.globl " symbol "\n.hidden " symbol "\n.balign 64\n" symbol ":\n"
#endif
#endif
#define SALTATE_EMBED(name, path, offset, bytes) \
    __asm__(SALTATE_DATA_AT("saltate_data_" #name) ".incbin \"" path "\", " #offset ", " #bytes "\n" SALTATE_DATA_END)

namespace saltate {
SALTATE_EXACT_BEGIN

constexpr double infinity = __builtin_inf();
constexpr double not_a_number = __builtin_nan("");

// What a function that was written in C++ threw.
struct FunctionError {
    const char* function;
    char reason[256];
};

// Where a call of such a function comes from, which decides the random numbers that it draws.
struct Origin {
    int64_t key, step, element, draws = 0;
};

inline double abs(double x) { return __builtin_fabs(x); }
inline double sqrt(double x) { return __builtin_sqrt(x); }
inline double floor(double x) { return __builtin_floor(x); }
inline double ceil(double x) { return __builtin_ceil(x); }
// A half goes to the even neighbour.
inline double round(double x) { return __builtin_rint(x); }
// x * y + z, rounded once.
inline double fma(double x, double y, double z) { return __builtin_fma(x, y, z); }
// With a NaN, these two give y.
inline double min(double x, double y) { return x < y ? x : y; }
inline double max(double x, double y) { return x > y ? x : y; }

// Unlike `?:`, `&&` and `||`, these compute all their operands, so that no branch is needed.
template <class T> inline T select(bool condition, T x, T y) { return condition ? x : y; }
inline bool both(bool x, bool y) { return x & y; }
inline bool either(bool x, bool y) { return x | y; }

// The same choice for a scalar loop, where compilers turn `select` of floats into a branch that is often mispredicted.
inline double pick(bool condition, double x, double y) {
    const double values[] = {y, x};
    return values[condition];
}

// Integers wrap on overflow.
inline int64_t integer(uint64_t x) { return static_cast<int64_t>(x); }
inline int64_t add(uint64_t x, uint64_t y) { return integer(x + y); }
inline int64_t subtract(uint64_t x, uint64_t y) { return integer(x - y); }
inline int64_t multiply(uint64_t x, uint64_t y) { return integer(x * y); }
inline int64_t shift_left(uint64_t x, int by) { return integer(x << by); }
inline int64_t shift_right(uint64_t x, int by) { return integer(x >> by); }

// Python's `//` and `%`. By zero, both give 0.
inline int64_t quotient(int64_t x, int64_t y) {
    if (y == 0 || y == -1) return multiply(x, y);
    return x / y - (x % y != 0 && (x < 0) != (y < 0));
}
inline int64_t remainder(int64_t x, int64_t y) { return y == 0 ? 0 : subtract(x, multiply(quotient(x, y), y)); }

inline int64_t to_bits(double x) {
    int64_t bits;
    __builtin_memcpy(&bits, &x, sizeof bits);
    return bits;
}

inline double from_bits(int64_t bits) {
    double x;
    __builtin_memcpy(&x, &bits, sizeof x);
    return x;
}

// Rounds towards zero. NaN and whatever does not fit give the least integer.
inline int64_t to_integer(double x) {
    const double safe = abs(x) < 0x1p63 ? x : -0x1p63;
#if defined(__AVX2__) && !defined(__AVX512DQ__)
    // These vectors cannot convert 64-bit integers, so each half is read from the low bits of a sum.
    const double whole = __builtin_trunc(safe), high = floor(whole * 0x1p-32), low = whole - high * 0x1p32;
    return shift_left(to_bits(high + 0x1.8p52), 32) | (to_bits(low + 0x1p52) & 0xffffffff);
#else
    // GCC 12 turns a conversion to an integer and back into `trunc`, which would give -0.0 for -0.5.
    return static_cast<int64_t>(abs(safe) < 1.0 ? 0.0 : safe);
#endif
}

inline double to_float(int64_t x) {
#if defined(__AVX2__) && !defined(__AVX512DQ__)
    const double high = from_bits(shift_right(x ^ INT64_MIN, 32) | to_bits(0x1p84)) - (0x1p84 + 0x1p63 + 0x1p52);
    return high + from_bits((x & 0xffffffff) | to_bits(0x1p52));
#else
    return static_cast<double>(x);
#endif
}

// GCC vectorises a loop over booleans only if it sees them as bytes.
inline bool load(const bool& cell) { return reinterpret_cast<const unsigned char&>(cell) != 0; }
inline void store(bool& cell, bool value) { reinterpret_cast<unsigned char&>(cell) = value; }

// Outside a table, its last value.
template <uint64_t Size> inline double lookup(const double (&table)[Size], uint64_t index) {
    return table[index < Size ? index : Size - 1];
}

// Asks early for the values of an element that is further on in a list.
constexpr int64_t look_ahead = 48;
template <class... T> inline void prefetch(const uint32_t* list, int64_t at, int64_t count, const T*... arrays) {
    if (at < count) (__builtin_prefetch(arrays + list[at]), ...);
}

// Elements are selected in blocks, as the bits of one word.
constexpr int64_t block = 64;
inline int64_t block_end(int64_t first, int64_t end) { return end - first < block ? end : first + block; }
inline uint64_t bit(int64_t lane, bool is_set) { return static_cast<uint64_t>(is_set) << lane; }

// Lists the elements whose bits are set, and returns their number.
inline int64_t unpack(uint64_t bits, int64_t first, uint32_t* list) {
    int64_t count = 0;
    for (; bits != 0; bits &= bits - 1) list[count++] = static_cast<uint32_t>(first + __builtin_ctzll(bits));
    return count;
}

SALTATE_EXACT_END
}  // namespace saltate
