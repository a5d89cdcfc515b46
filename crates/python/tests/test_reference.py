import runpy
from pathlib import Path


def test_the_reference_is_that_of_the_docstrings():
    script = runpy.run_path(str(Path(__file__).parents[1] / "reference.py"))
    stored = script["PAGE"].read_text(encoding="utf-8")
    assert stored == script["render"](), "run `crates/python/test.sh reference`"
