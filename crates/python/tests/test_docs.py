"""Runs the manual's examples. A comment after `print(...)`, or a `text` block after the example, is its output."""

import re
import subprocess
import sys
from pathlib import Path

import pytest

DOCS = Path(__file__).parents[3] / "docs"
EXAMPLE = re.compile(r"^```python\n(.*?)^```\n(?:\n```text\n(.*?)^```)?", re.MULTILINE | re.DOTALL)


@pytest.mark.parametrize(
    ("page", "needs"),
    [
        ("python.md", "saltate"),
        ("formulas.md", "saltate"),
        ("checkpoints.md", "saltate"),
        ("brian-target.md", "brian2"),
        ("brian-device.md", "brian2"),
    ],
)
def test_the_examples_print_what_they_say(page, needs, tmp_path):
    pytest.importorskip(needs)
    examples = EXAMPLE.findall((DOCS / page).read_text())
    expected = []
    for code, output in examples:
        expected += re.findall(r"print\(.*\)  # (.*)", code) + output.splitlines()
    script = "\n".join(code for code, _ in examples)
    done = subprocess.run([sys.executable, "-c", script], cwd=tmp_path, capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    assert expected and done.stdout.splitlines() == expected
