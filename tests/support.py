"""Networks and helpers that tests in every folder use."""

import importlib.util
from pathlib import Path

from wds_rm.networks.network import Network

ROOT = Path(__file__).parent.parent
CASES = ROOT / "tests" / "data" / "inp-cases"


def packaged(name):
    """The path of a network that ships with EPyT or WNTR."""
    for package in ("epyt", "wntr"):
        folder = Path(importlib.util.find_spec(package).origin).parent
        for path in sorted(folder.glob(f"**/networks/**/{name}.inp")):
            return path
    raise FileNotFoundError(name)


def case(name="base", *replacements):
    """One of the small cases as a Network, with (old, new) pieces of its text replaced."""
    data = (CASES / f"{name}.inp").read_bytes()
    for old, new in replacements:
        assert old.encode() in data, old
        data = data.replace(old.encode(), new.encode())
    return Network(f"{name}.inp", data)
