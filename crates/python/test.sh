#!/usr/bin/env bash
# Builds the Python package into a virtual environment under target/, and checks it.
set -euo pipefail

usage() {
    cat >&2 <<'END'
usage: crates/python/test.sh [COMMAND] [ARGUMENT...]

  test         pytest, on a dev build (the default)
  lint         ruff and mypy
  brian-2.11   the tests of the device and the target with that Brian, which needs Python 3.13
  wheel        build a wheel into target/wheels, on Linux for glibc 2.17, and try it in a new environment
  sdist        the same for the source distribution
  git          try this commit from its git URL, in a new environment
  brian-suite  Brian's own tests on a release build; first say device, target or standalone, and the rest goes to pytest
  reference    write docs/python-reference.md from the docstrings
  kernels      kernels beside numba, JAX, numexpr and symjit, on a release build
  bench        the device or the target beside Brian's Cython target, on a release build

PYTHON names the interpreter. By default it is the first of 3.12 or later that is found.
The arguments of `wheel`, `sdist` and `git` go to maturin, as in `wheel --profile dev`. The default is a release build.
END
    exit 2
}

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cd "$root"
mkdir -p "${CARGO_TARGET_DIR:-target}"
target=$(cd "${CARGO_TARGET_DIR:-target}" && pwd)
environment=$target/python/environment
python=$environment/bin/python
requirements=crates/python/requirements.txt
# The least minor versions of Python that will do, the best first.
minors=(12 11)
export PIP_DISABLE_PIP_VERSION_CHECK=1
# Packages are installed without bytecode, so what is imported must be allowed to keep its own.
unset PYTHONDONTWRITEBYTECODE

is_at_least() {
    "$1" -c "import sys; sys.exit(sys.version_info < (3, $2))" 2>/dev/null
}

find_python() {
    local candidates=(python3 python3.1{2,3,4} "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python) minor name
    if [[ -n ${PYTHON:-} ]]; then candidates=("$PYTHON"); fi
    for minor in "${minors[@]}"; do
        for name in "${candidates[@]}"; do
            if is_at_least "$name" "$minor"; then
                "$name" -c 'import sys; print(sys.executable)'
                return
            fi
        done
    done
    echo "Python 3.$minor or later was not found." >&2
    return 1
}

make_environment() {
    local base wanted
    base=$(find_python)
    wanted=$(echo "$base $environment" && cat "$requirements")
    if [[ ! -x $python || $wanted != "$(cat "$environment/installed" 2>/dev/null)" ]]; then
        echo "Making $environment with $base"
        "$base" -m venv --clear "$environment"
        "$python" -m pip install --quiet --no-compile --requirement "$requirements"
        echo "$wanted" >"$environment/installed"
    fi
}

# install PROFILE CARGO_ARGUMENT...: builds the extension, and lays the package out as a wheel would.
install() {
    local built=$target/$1/libsaltate_python package
    cargo build "${@:2}"
    package=$("$python" -c 'import sysconfig; print(sysconfig.get_path("platlib"))')/saltate
    rm -rf "$package"
    cp -R crates/python/python/saltate "$package"
    if [[ $(uname) == Darwin ]]; then built=$built.dylib; else built=$built.so; fi
    cp "$built" "$package/_native.abi3.so"
}

install_for_brian() {
    is_at_least "$python" 12 || { echo "Brian needs Python 3.12 or later, which was not found." >&2 && exit 1; }
    # Brian's Cython target needs the first, and its spatial neurons on NumPy the second.
    "$python" -m pip install --quiet --no-compile setuptools scipy
    install release --release --package saltate-python
}

# prepare_to_package MATURIN_ARGUMENT...: makes $scratch, which lasts as long as this script.
prepare_to_package() {
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    export CARGO_TARGET_DIR=$target MATURIN_PEP517_ARGS
    MATURIN_PEP517_ARGS=$(if (($#)); then printf '%q ' "$@"; fi)
}

# Puts the tools that make and check packages on the path, where maturin also looks for Zig.
install_packaging_tools() {
    local tools=$target/python/packaging
    [[ -x $tools/bin/pip ]] || "$(find_python)" -m venv "$tools"
    "$tools/bin/pip" install --quiet --no-compile --requirement crates/python/requirements-packaging.txt
    PATH=$tools/bin:$PATH
}

# try_install URL: in a new environment, away from the checkout.
try_install() (
    cd "$scratch"
    "$(find_python)" -m venv environment
    environment/bin/pip install --quiet --no-compile "saltate[brian] @ $1"
    environment/bin/python "$root/crates/python/tests/installed.py"
)

# try_package FILE: keeps it in target/wheels if it works.
try_package() {
    twine check --strict "$1"
    try_install "file://$1"
    mkdir -p "$target/wheels"
    cp -v "$1" "$target/wheels"
}

command=${1:-test}
shift || true
case $command in
test)
    make_environment
    is_at_least "$python" 12 || echo "Skipping the tests of the Brian target: Python 3.12 or later was not found."
    # These targets give every dependency the features that `cargo test --workspace` does, so none is built again.
    install debug --workspace --lib --examples
    "$python" -m pytest "$@"
    ;;
brian-2.11)
    environment=$target/python/brian-2.11 requirements=crates/python/requirements-brian-2.11.txt minors=(13)
    python=$environment/bin/python
    make_environment
    install debug --workspace --lib --examples
    "$python" -m pytest crates/python/tests/test_brian.py crates/python/tests/test_brian_device.py "$@"
    ;;
lint)
    make_environment
    "$python" -m ruff check
    "$python" -m ruff format --check
    "$python" -m mypy
    ;;
wheel)
    prepare_to_package "$@"
    install_packaging_tools
    if [[ $(uname) == Linux ]]; then
        # Zig links against the symbols of an old glibc, whichever this machine has.
        maturin build --locked --out "$scratch" --zig --compatibility manylinux2014 "${@:---release}"
        auditwheel show "$scratch"/*.whl | tee "$scratch/audit"
        grep --quiet '"manylinux_2_17_' "$scratch/audit"
    else
        maturin build --locked --out "$scratch" "${@:---release}"
    fi
    try_package "$scratch"/saltate-*-abi3-*.whl
    ;;
sdist)
    prepare_to_package "$@"
    install_packaging_tools
    maturin sdist --out "$scratch"
    # The files in the archive have an old date, so cargo would take an earlier build of Saltate for theirs.
    CARGO_TARGET_DIR=$target/python/sdist
    rm -rf "$CARGO_TARGET_DIR"/*/.fingerprint/saltate*
    try_package "$scratch"/saltate-*.tar.gz
    ;;
git)
    prepare_to_package "$@"
    try_install "git+file://$root@$(git rev-parse HEAD)"
    ;;
brian-suite)
    make_environment
    install_for_brian
    "$python" crates/python/tests/brian_suite.py "$@"
    ;;
reference)
    make_environment
    install debug --workspace --lib --examples
    "$python" crates/python/reference.py
    ;;
kernels)
    make_environment
    "$python" -m pip install --quiet --no-compile jax numba numexpr symjit
    install release --release --package saltate-python
    "$python" benches/kernels.py "$@"
    ;;
bench)
    make_environment
    install_for_brian
    "$python" benches/brian_target.py "$@"
    ;;
*) usage ;;
esac
