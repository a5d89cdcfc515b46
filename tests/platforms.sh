#!/usr/bin/env bash
# Tests Saltate for other platforms, on x86-64 Linux. docs/platforms.md says what it needs.
set -euo pipefail

usage() {
    cat >&2 <<'END'
usage: tests/platforms.sh check [macos | windows]...
       tests/platforms.sh (aarch64 | windows) [COMMAND [ARGUMENT...]]

`check` type-checks the workspace with its tests. `aarch64` runs under qemu, and `windows` under Wine:

  all                the commands `tests` and `models` (the default)
  kernels [FILTER]   the kernel suite, on the JIT and the interpreter
  tests              that, the other tests of those targets, the tests of the runtime and the files, and on
                     AArch64 the kernel suite on emitted C++
  models [FILE...]   runs models, by default the examples, and compares every array with this machine's, bit for bit
  cargo ARGUMENT...  a cargo command for the platform, such as `cargo run --bin saltate -- emit ...`

For `models`, TARGETS lists the targets (jit ndarray cpp), DURATION is the time to simulate (5*ms; if it is empty, the
model's own), and SALTATE is the program for this machine (a dev build).
RUST_SRC_PATH is the source of Rust's standard library, where rustup has neither that nor the platform's library.
END
    exit 2
}

fail() {
    echo "$*" >&2
    exit 1
}

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
target_dir=$(realpath -m "${CARGO_TARGET_DIR:-$root/target}")
work=$target_dir/platforms
mkdir -p "$work"
cargo_flags=()
skipped=()

# need PROGRAM DEBIAN_PACKAGE
need() {
    command -v "$1" >/dev/null || fail "\`$1\` was not found. On Debian, it is in the package $2."
}

# set_for_target NAME VALUE: one of cargo's settings for $triple.
set_for_target() {
    local name=CARGO_TARGET_${triple//-/_}_$1
    export "${name^^}=$2"
}

# build_standard_library SYSROOT (build | check)
# A sysroot of its own keeps the unstable flags out of Saltate's build, which can then reuse this machine's macros and
# build scripts.
build_standard_library() (
    local source=${RUST_SRC_PATH:-$(rustc --print sysroot)/lib/rustlib/src/rust/library}
    local crate=$work/std libraries=$1/lib/rustlib/$triple/lib file
    [[ -d $source ]] ||
        fail "Rust has no library for $triple. Run \`rustup target add $triple\`, or set RUST_SRC_PATH to its source."
    mkdir -p "$crate/src" "$libraries"
    touch "$crate/src/lib.rs"
    cat >"$crate/Cargo.toml" <<'END'
package = { name = "empty", edition = "2024" }
workspace = {}
profile.dev = { debug = false, debug-assertions = false, overflow-checks = false }
END
    export RUSTC_BOOTSTRAP=1 __CARGO_TESTS_ONLY_SRC_ROOT=$source
    rm -rf "$crate/target/$triple"
    cargo "$2" --manifest-path "$crate/Cargo.toml" --target-dir "$crate/target" --target "$triple" \
        -Zbuild-std=std,panic_unwind,test
    find "$crate/target/$triple" -path '*/deps/lib*' ! -name 'libempty-*' -exec cp -t "$libraries" {} +
    if [[ $triple == *-windows-gnu ]]; then
        for file in rsbegin rsend; do
            rustc --target "$triple" --emit obj -o "$libraries/$file.o" "$source/rtstartup/$file.rs"
        done
    fi
)

# use_target TRIPLE (build | check)
use_target() {
    triple=$1
    # Optimising the dependencies would take longer than the emulator takes to run them as they are.
    local flags=(-Copt-level=0 -Cdebuginfo=0) sysroot=$work/sysroot stamp=$work/sysroot/$triple.version
    if [[ ! -d $(rustc --print target-libdir --target "$triple") ]]; then
        if [[ $(cat "$stamp" 2>/dev/null) != "$(rustc --version)" ]]; then
            rm -rf "$sysroot/lib/rustlib/$triple"
            build_standard_library "$sysroot" "$2"
            rustc --version >"$stamp"
        fi
        flags=(--sysroot "$sysroot" "${flags[@]}")
    fi
    # Cargo would take either of these in place of the target's flags.
    unset RUSTFLAGS CARGO_ENCODED_RUSTFLAGS
    set_for_target rustflags "${flags[*]}"
}

cross_cargo() {
    cargo "$1" --manifest-path "$root/Cargo.toml" --locked --target "$triple" "${cargo_flags[@]}" "${@:2}"
}

check() {
    case $1 in
    macos) use_target aarch64-apple-darwin check ;;
    windows) use_target x86_64-pc-windows-msvc check ;;
    *) usage ;;
    esac
    # Nothing is linked, so the build scripts that compile C need no more than an empty library.
    cat >"$work/empty-archive" <<'END'
#!/bin/sh
for word; do case $word in *.a) touch "${word#-out:}" ;; esac; done
END
    chmod +x "$work/empty-archive"
    export "CC_${triple//-/_}=true" "AR_${triple//-/_}=$work/empty-archive"
    SDKROOT=/ cross_cargo check --workspace --all-targets
}

use_aarch64() {
    need qemu-aarch64 qemu-user
    need aarch64-linux-gnu-g++ g++-aarch64-linux-gnu
    use_target aarch64-unknown-linux-gnu build
    # qemu's default processor has pointer authentication, which is very slow to emulate.
    runner=(qemu-aarch64 -cpu neoverse-n1 -L /usr/aarch64-linux-gnu)
    # Debug assertions turn on Cranelift's verifier, which would take most of the emulator's time.
    cargo_flags=(--config profile.dev.debug-assertions=false)
    # At these widths, the JIT makes the same code as at 128 bits.
    skipped=(--skip bits_256 --skip bits_512 --skip wide_emitter)
    cxx=aarch64-linux-gnu-g++
    suffix=
    set_for_target linker aarch64-linux-gnu-gcc
    set_for_target runner "${runner[*]}"
}

# Rust's library takes random bytes from a DLL that Wine 8 lacks.
make_wine_prefix() {
    local library=$WINEPREFIX/drive_c/windows/system32/bcryptprimitives.dll
    [[ -d $WINEPREFIX ]] || wine wineboot
    [[ -f $library ]] || x86_64-w64-mingw32-gcc -shared -o "$library" -x c - <<'END'
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(BYTE *bytes, SIZE_T count) { return RtlGenRandom(bytes, count); }
END
}

use_windows() {
    need wine wine
    need x86_64-w64-mingw32-g++ g++-mingw-w64-x86-64-posix
    use_target x86_64-pc-windows-gnu build
    export WINEPREFIX=$work/wine WINEDEBUG=-all
    make_wine_prefix
    runner=(wine)
    cxx=x86_64-w64-mingw32-g++
    suffix=.exe
    set_for_target runner "${runner[*]}"
}

kernels() {
    cross_cargo test --no-fail-fast --package=saltate-{jit,ndarray} --test jit --test interpreter -- "${skipped[@]}" "$@"
}

tests() {
    cross_cargo test --no-fail-fast --tests --package=saltate-{jit,ndarray,runtime,files} -- "${skipped[@]}"
    # A program under Wine cannot wait for a Linux compiler.
    if [[ $triple == aarch64-* ]]; then
        CXX=$cxx cross_cargo test --package saltate-cpp --test cpp kernels::
    fi
}

# run_foreign MODEL TARGET OUT
run_foreign() {
    local saltate=("${runner[@]}" "$target_dir/$triple/debug/saltate$suffix") project=$scratch/project
    if [[ $2 != cpp ]]; then
        "${saltate[@]}" run "$1" --quiet --target "$2" --threads 2 --out "$3" "${duration[@]}"
        return
    fi
    # All models share the code in saltate/, so it is compiled for the first alone.
    "${saltate[@]}" emit "$1" --target cpp --out "$project" "${duration[@]}" >/dev/null &&
        touch --no-create "$project"/build/saltate/*.o &&
        make --silent --directory "$project" CXX="$cxx" &&
        "${runner[@]}" "$project/simulation$suffix" --threads 2 --out "$3" >/dev/null
}

# The checksum of each array in an output folder.
checksums() (
    cd "$1" && find . -name '*.npy' -exec sha256sum {} + | sort --key 2
)

models() {
    local model target same=0 different=0 time=${DURATION-5*ms}
    (($#)) || set -- "$root"/crates/saltate/models/examples/*.toml
    duration=(${time:+--duration "$time"})
    if [[ -z ${SALTATE:-} ]]; then
        cargo build --manifest-path "$root/Cargo.toml" --locked --bin saltate
        SALTATE=$target_dir/debug/saltate
    fi
    cross_cargo build --bin saltate
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    for model in "$@"; do
        rm -rf "$scratch/out"
        "$SALTATE" run "$model" --quiet --out "$scratch/out/native" "${duration[@]}"
        for target in ${TARGETS:-jit ndarray cpp}; do
            if run_foreign "$model" "$target" "$scratch/out/$target" &&
                diff <(checksums "$scratch/out/native") <(checksums "$scratch/out/$target"); then
                same=$((same + 1))
            else
                echo "FAILED: $model on $target"
                different=$((different + 1))
            fi
        done
    done
    echo "$triple: $same runs have this machine's bits, and $different failed"
    ((different == 0))
}

case ${1:-} in
check)
    shift
    (($#)) || set -- macos windows
    for platform in "$@"; do check "$platform"; done
    ;;
aarch64 | windows)
    [[ ${2:-all} =~ ^(all|kernels|tests|models|cargo)$ ]] || usage
    "use_$1"
    case ${2:-all} in
    all) tests; models ;;
    cargo) cross_cargo "${@:3}" ;;
    *) "${@:2}" ;;
    esac
    ;;
*) usage ;;
esac
