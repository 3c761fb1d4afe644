"""What the benchmarks share: finding networks, asking the referee and printing tables."""

from __future__ import annotations

import importlib.util
import json
import subprocess
import sys
from collections.abc import Iterable, Sequence
from pathlib import Path
from typing import Any

THREE_RATE = Path(__file__).parent.parent / "networks" / "three-rate.csv"


def find_network(name: str, folder: Path | None = None) -> Path:
    """`name`.inp in `folder`, or among the networks that ship with EPyT and WNTR."""
    if folder and (folder / f"{name}.inp").exists():
        return folder / f"{name}.inp"
    for package in ("epyt", "wntr"):
        spec = importlib.util.find_spec(package)
        assert spec and spec.origin
        for path in sorted(Path(spec.origin).parent.glob(f"**/networks/**/{name}.inp")):
            return path
    sys.exit(f"{name}.inp was not found: give the folder of the benchmark networks")


def ask_referee(referee: Path, *arguments: object) -> dict[str, Any]:
    """Run the outside checker, which prints JSON."""
    done = subprocess.run([sys.executable, str(referee), *map(str, arguments)], capture_output=True, text=True)
    if not done.stdout:
        sys.exit(done.stderr)
    return json.loads(done.stdout)


def print_table(header: Sequence[str], rows: Iterable[Sequence[object]]) -> None:
    """A Markdown table, each row as soon as it is known."""
    print("| " + " | ".join(header) + " |\n|" + " --- |" * len(header), flush=True)
    for row in rows:
        print("| " + " | ".join(map(str, row)) + " |", flush=True)
