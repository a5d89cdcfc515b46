import subprocess
import sys

import numpy as np
import pytest

import saltate

MECHANISM = """
UNITS { (mA) = (milliamp) }
ASSIGNED { v (volt) i (mA) r (ohm) }
BREAKPOINT { v = i*r }
"""


def command(*arguments):
    return subprocess.run([sys.executable, "-m", "saltate", *arguments], capture_output=True, text=True)


def test_the_command_writes_what_python_returns(tmp_path, network, network_text):
    (tmp_path / "network.toml").write_text(network_text)
    assert command("run", tmp_path / "network.toml", "--out", tmp_path / "out").returncode == 0
    assert np.array_equal(np.load(tmp_path / "out/cells/trace/v.npy"), network.run().traces["cells"]["v"])


def test_the_command_passes_its_status_on():
    assert command("--version").stdout.split() == ["saltate", saltate.__version__]
    assert command("eval", "1*mV + 1*ms").returncode == 1
    assert command("no-such-command").returncode == 2


def test_nmodl_is_checked_in_a_file_or_a_text(tmp_path):
    (tmp_path / "ohm.mod").write_text(MECHANISM)
    (found,) = saltate.check_nmodl(tmp_path / "ohm.mod")
    assert (found.kind, found.line, found.factor) == ("factor", 4, pytest.approx(0.001))
    assert saltate.check_nmodl("ohm.mod", text=MECHANISM.replace("i*r", "(0.001)*i*r")) == []
    assert [it.kind for it in saltate.check_nmodl(tmp_path / "missing.mod")] == ["io"]
