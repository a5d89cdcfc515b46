#!/usr/bin/env python3
"""Print the table of the results that `compare.py --save` kept, and draw their chart."""

import argparse
import json
import statistics
import sys
from html import escape
from pathlib import Path
from typing import Literal, TypedDict

import harness
from harness import duration, times

PEERS = {"cpp_standalone": "C++ standalone mode", "cython": "Cython target", "numpy": "NumPy target"}

Phase = Literal["steps", "compile", "whole"]
PHASES: tuple[Phase, ...] = ("steps", "compile", "whole")


class Figures(TypedDict):
    """The seconds of each phase, and the number of spikes."""

    steps: float
    compile: float
    whole: float
    spikes: int


class Comparison(TypedDict):
    brian: Figures
    saltate: Figures


class Setting(TypedDict):
    target: str
    peer: str
    brian: str
    threads: int
    processor: str


class Results(TypedDict):
    setting: Setting
    models: dict[str, Comparison]


def load(file: Path) -> Results:
    try:
        contents = json.loads(file.read_text())
        return {"setting": contents["setting"], "models": contents["models"]}
    except (OSError, ValueError, KeyError, TypeError) as error:
        sys.exit(f"{file} holds no results of compare.py: {error}")


def save(results: Results, file: Path) -> None:
    file.parent.mkdir(parents=True, exist_ok=True)
    file.write_text(json.dumps(results, indent=2) + "\n")


def ratio(comparison: Comparison, phase: Phase) -> float:
    return comparison["brian"][phase] / comparison["saltate"][phase]


def mean(results: Results, phase: Phase) -> float:
    return statistics.geometric_mean(ratio(comparison, phase) for comparison in results["models"].values())


def caption(setting: Setting) -> str:
    threads = "one thread" if setting["threads"] == 1 else f"{setting['threads']} threads"
    return f"target {setting['target']} against Brian {setting['brian']}'s {PEERS[setting['peer']]}, on {threads}"


def print_heading() -> None:
    harness.print_heading("model", "Brian", "Saltate", *PHASES, "Brian's spikes", "Saltate's")


def print_comparison(name: str, comparison: Comparison) -> None:
    both = (comparison["brian"], comparison["saltate"])
    harness.print_row(
        f"`{name}`",
        *(duration(figures["steps"]) for figures in both),
        *(times(ratio(comparison, phase)) for phase in PHASES),
        *(f"{figures['spikes']:,}" for figures in both),
    )


def print_ending(results: Results) -> None:
    harness.print_row("geometric mean", "", "", *(times(mean(results, phase)) for phase in PHASES), "", "")
    print(f"\nSaltate's {caption(results['setting'])} ({results['setting']['processor']}).")


def chart(results: Results) -> str:
    """An SVG with a bar for each model, the longest first, and a line where Brian stands."""
    ratios = {name: ratio(comparison, "steps") for name, comparison in results["models"].items()}
    width, left, right, top, row = 720, 130, 60, 64, 24
    bottom = top + row * len(ratios)
    scale = (width - left - right) / max(1, *ratios.values())
    title = f"How many times faster than Brian the steps run (geometric mean {times(mean(results, 'steps'))})"
    lines = [
        f'<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{bottom + 30}" '
        f'viewBox="0 0 {width} {bottom + 30}" font-family="sans-serif" font-size="13" fill="#222" role="img">',
        f"<title>{title}</title>",
        '<rect width="100%" height="100%" fill="#fff"/>',
        f'<text x="16" y="26" font-size="15" font-weight="bold">{title}</text>',
        f'<text x="16" y="46" fill="#555">Saltate\'s {escape(caption(results["setting"]), quote=False)}</text>',
    ]
    for position, (name, value) in enumerate(sorted(ratios.items(), key=lambda item: -item[1])):
        y, length = top + row * position, value * scale
        lines += [
            f'<text x="{left - 8}" y="{y + 14}" text-anchor="end">{escape(name)}</text>',
            f'<rect x="{left}" y="{y}" width="{length:.1f}" height="{row - 6}" fill="#2f6fb3"/>',
            f'<text x="{left + max(length, scale) + 6:.1f}" y="{y + 14}">{times(value)}</text>',
        ]
    lines += [
        f'<path d="M{left + scale:.1f} {top - 4}V{bottom + 2}" stroke="#e08a1e" stroke-width="2"/>',
        f'<text x="{left + scale:.1f}" y="{bottom + 18}" text-anchor="middle">Brian</text>',
        "</svg>\n",
    ]
    return "\n".join(lines)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("results", type=Path)
    parser.add_argument("models", nargs="*", metavar="MODEL", help="only these, in this order")
    parser.add_argument("--chart", type=Path, metavar="FILE", help="the SVG file to write")
    args = parser.parse_intermixed_args()
    results = load(args.results)
    if missing := [name for name in args.models if name not in results["models"]]:
        sys.exit(f"{args.results} has no result for {', '.join(missing)}")
    results["models"] = {name: results["models"][name] for name in args.models or results["models"]}
    print_heading()
    for name, comparison in results["models"].items():
        print_comparison(name, comparison)
    print_ending(results)
    if args.chart:
        args.chart.parent.mkdir(parents=True, exist_ok=True)
        args.chart.write_text(chart(results), encoding="utf-8")


if __name__ == "__main__":
    main()
