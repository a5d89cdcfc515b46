#!/usr/bin/env bash
# Runs every test, Rust and Python. It needs cargo, a C++ compiler and Python 3.11 or later, and installs the rest
# under target/.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")"

cargo test --workspace --locked
crates/python/test.sh
