# Tests Saltate, and builds its wheel and its program, on each platform. Nothing is published.
name: Platforms

on:
  push:
    branches: [main]
    tags: ["v*"]
  pull_request:
  workflow_dispatch:

permissions:
  contents: read

concurrency:
  group: ${{ github.workflow }}-${{ github.ref }}
  cancel-in-progress: true

defaults:
  run:
    shell: bash

env:
  CARGO_INCREMENTAL: 0
  RUSTUP_TOOLCHAIN: "1.95"

jobs:
  test:
    strategy:
      fail-fast: false
      matrix:
        os: [ubuntu-24.04, ubuntu-24.04-arm, macos-15, windows-2025]
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --no-self-update
      - if: runner.os != 'Windows'
        run: ./test.sh
      # The tests of the C++ target need make, a POSIX shell and the sanitizers.
      - if: runner.os == 'Windows'
        run: cargo test --workspace --exclude saltate-cpp --locked --no-fail-fast
        env:
          CXX: g++

  package:
    strategy:
      fail-fast: false
      matrix:
        include:
          - { os: ubuntu-24.04, target: x86_64-unknown-linux-gnu }
          - { os: ubuntu-24.04-arm, target: aarch64-unknown-linux-gnu }
          - { os: macos-15, target: aarch64-apple-darwin }
          - { os: windows-2025, target: x86_64-pc-windows-msvc }
    runs-on: ${{ matrix.os }}
    timeout-minutes: 60
    env:
      TARGET: ${{ matrix.target }}
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --no-self-update
      - name: Build and try the wheel
        if: runner.os != 'Windows'
        run: crates/python/test.sh wheel
      - name: Build and try the wheel on Windows
        if: runner.os == 'Windows'
        run: |
          python -m pip wheel --no-deps --wheel-dir target/wheels .
          python -m pip install "$(echo target/wheels/*.whl)[brian]"
          python crates/python/tests/installed.py
      - name: Build the program for glibc 2.17
        if: runner.os == 'Linux'
        run: |
          python -m pip install cargo-zigbuild
          cargo zigbuild --release --locked --bin saltate --target "$TARGET.2.17"
      - name: Build the program
        if: runner.os != 'Linux'
        run: cargo build --release --locked --bin saltate --target "$TARGET"
      # An artifact loses the permissions of its files, so the program goes in an archive.
      - name: Try and pack the program
        run: |
          mkdir "saltate-$TARGET"
          cp "target/$TARGET/release/saltate$SUFFIX" LICENSE-APACHE LICENSE-MIT "saltate-$TARGET"
          "saltate-$TARGET/saltate" run crates/saltate/models/examples/cuba.toml
          tar -czf "saltate-$TARGET.tar.gz" "saltate-$TARGET"
        env:
          SUFFIX: ${{ runner.os == 'Windows' && '.exe' || '' }}
      - uses: actions/upload-artifact@v4
        with:
          name: ${{ matrix.target }}
          path: |
            target/wheels/*.whl
            saltate-*.tar.gz
          if-no-files-found: error

  sdist:
    runs-on: ubuntu-24.04
    timeout-minutes: 60
    steps:
      - uses: actions/checkout@v5
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - run: rustup toolchain install "$RUSTUP_TOOLCHAIN" --profile minimal --no-self-update
      - run: crates/python/test.sh sdist
      - uses: actions/upload-artifact@v4
        with:
          name: sdist
          path: target/wheels/*.tar.gz
          if-no-files-found: error
