#!/usr/bin/env bash
# Runs every test, Rust and Python. It needs cargo, a C++ compiler, make and Python 3.11 or later, and installs the
# rest under target/.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

cargo test --workspace --locked
if command -v cmake >/dev/null; then
    cargo test --workspace --locked --test cpp -- --ignored cmake
else
    echo "Skipping the test of the emitted CMakeLists.txt: CMake was not found."
fi
crates/python/test.sh
