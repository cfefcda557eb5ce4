#!/usr/bin/env python3
"""Runs Postseal and its baselines side by side on loopback, and prints the ratios.

Needs root, and the packages that `tests/interop.sh --install` brings.
"""

import argparse
import json
import os
import subprocess
import sys
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
TARGET = Path(os.environ.get("CARGO_TARGET_DIR", ROOT / "target"))
# The harness reads this when it is imported.
os.environ.setdefault("POSTSEAL", str(TARGET / "release/postseal"))
sys.path.insert(0, str(ROOT / "tests/interop"))

from rig import Relay, Rig
from rows import ROWS, Figure, Given


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("rows", nargs="*", metavar="ROW", help=f"default: all of {', '.join(ROWS)}")
    parser.add_argument(
        "--peer",
        nargs=2,
        type=int,
        metavar=("PORT", "PID"),
        help="another milter, running on 127.0.0.1, that encrypts office@example.com's mail to "
        "tests/fixtures/rsa.crt for rsa@partner.example",
    )
    arguments = parser.parse_args()
    if unknown := set(arguments.rows) - set(ROWS):
        parser.error(f"there is no row {unknown.pop()}; choose from {', '.join(ROWS)}")

    given = Given(build(), Relay(*arguments.peer) if arguments.peer else None)
    print("| Work | Postseal | Against | Ratio | Target |\n|---|---|---|---|---|")
    for name in arguments.rows or ROWS:
        with Rig() as rig:
            for figure in ROWS[name](rig, given):
                print(line(figure), flush=True)


def build() -> Path:
    """Builds the release binary and the program that times the primitives, which it returns."""
    command = (
        "cargo bench --locked --bench primitives --no-run --message-format=json-render-diagnostics"
    )
    printed = subprocess.run(command.split(), cwd=ROOT, check=True, stdout=subprocess.PIPE).stdout
    made = [json.loads(line) for line in printed.splitlines()]
    return next(Path(m["executable"]) for m in made if m.get("target", {}).get("kind") == ["bench"])


def line(figure: Figure) -> str:
    ratio, target = figure.ours / figure.baseline, ""
    if figure.at_most:
        target = f"at most {figure.at_most:.2g}" + ("" if ratio <= figure.at_most else ": missed")
    if figure.at_least:
        target = f"at least {figure.at_least}" + ("" if ratio >= figure.at_least else ": missed")
    ours, baseline = quantity(figure.ours, figure.unit), quantity(figure.baseline, figure.unit)
    return (
        f"| {figure.work} | {ours} | {figure.baseline_name}: {baseline} | {ratio:.2f} | {target} |"
    )


def quantity(value: float, unit: str) -> str:
    if unit == "B":
        return f"{value / 1e6:.3g} MB"
    if unit == "/s":
        return f"{value:,.0f}/s"
    if value >= 1:
        return f"{value:.3g} s"
    return f"{value * 1e6:.0f} µs" if value < 1e-3 else f"{value * 1e3:.3g} ms"


if __name__ == "__main__":
    main()
