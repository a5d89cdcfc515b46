#!/usr/bin/env bash
# Builds the Python package into a virtual environment under target/, and checks it.
set -euo pipefail

usage() {
    cat >&2 <<'END'
usage: crates/python/test.sh [COMMAND] [ARGUMENT...]

  test         pytest, on a dev build (the default)
  lint         ruff and mypy
  wheel        install a wheel, and this commit from its git URL, each in a new environment
  brian-suite  Brian's own tests on a release build; first say device, target or standalone, and the rest goes to pytest
  reference    write docs/python-reference.md from the docstrings
  kernels      kernels beside numba, JAX, numexpr and symjit, on a release build
  bench        the device or the target beside Brian's Cython target, on a release build

PYTHON names the interpreter. By default it is the first of 3.12 or later that is found.
END
    exit 2
}

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/../.." && pwd)
cd "$root"
mkdir -p "${CARGO_TARGET_DIR:-target}"
target=$(cd "${CARGO_TARGET_DIR:-target}" && pwd)
environment=$target/python/environment
python=$environment/bin/python
export PIP_DISABLE_PIP_VERSION_CHECK=1
# Packages are installed without bytecode, so what is imported must be allowed to keep its own.
unset PYTHONDONTWRITEBYTECODE

is_at_least() {
    "$1" -c "import sys; sys.exit(sys.version_info < (3, $2))" 2>/dev/null
}

find_python() {
    local candidates=(python3 python3.1{2,3,4} "${PYENV_ROOT:-$HOME/.pyenv}"/versions/3.1[2-9]*/bin/python) minor name
    if [[ -n ${PYTHON:-} ]]; then candidates=("$PYTHON"); fi
    for minor in 12 11; do
        for name in "${candidates[@]}"; do
            if is_at_least "$name" "$minor"; then
                "$name" -c 'import sys; print(sys.executable)'
                return
            fi
        done
    done
    echo "Python 3.11 or later was not found." >&2
    return 1
}

make_environment() {
    local base wanted
    base=$(find_python)
    wanted=$(echo "$base $environment" && cat crates/python/requirements.txt)
    if [[ ! -x $python || $wanted != "$(cat "$environment/installed" 2>/dev/null)" ]]; then
        echo "Making $environment with $base"
        "$base" -m venv --clear "$environment"
        "$python" -m pip install --quiet --no-compile --requirement crates/python/requirements.txt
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

# try_install REQUIREMENT: in a new environment, away from the checkout.
try_install() (
    cd "$(mktemp -d "$scratch/user.XXXX")"
    "$(find_python)" -m venv environment
    environment/bin/pip install --quiet --no-compile "$1"
    environment/bin/saltate new cuba --example cuba
    environment/bin/python - <<'END'
import importlib.resources, saltate
assert all((importlib.resources.files(saltate) / name).is_file() for name in ("py.typed", "_native.pyi"))
assert len(saltate.Model.load("cuba.toml").run("20*ms").spikes) == 1
END
    echo "$1 works"
)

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
lint)
    make_environment
    "$python" -m ruff check
    "$python" -m ruff format --check
    "$python" -m mypy
    ;;
wheel)
    make_environment
    scratch=$(mktemp -d)
    trap 'rm -rf "$scratch"' EXIT
    export CARGO_TARGET_DIR=$target
    "$python" -m pip wheel --quiet --no-deps --wheel-dir "$scratch" .
    try_install "$scratch"/saltate-*-abi3-*.whl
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
