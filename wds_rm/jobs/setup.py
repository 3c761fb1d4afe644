"""What every job does first: read the network and the study, and check where the results will go."""

from __future__ import annotations

import tempfile
from collections.abc import Iterable
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from wds_rm.common.errors import InputError
from wds_rm.common.files import StrPath, refuse_overwriting
from wds_rm.networks.load import load_network
from wds_rm.networks.network import Network
from wds_rm.study.read import load_study
from wds_rm.study.resolve import resolve_terms
from wds_rm.study.schema import Study
from wds_rm.study.terms import Terms


@dataclass(frozen=True, eq=False)
class Setup:
    network: Network
    study: Study
    inputs: tuple[Path, ...]  # the user's files

    @cached_property
    def terms(self) -> Terms:
        return resolve_terms(self.study, self.network)


def set_up(network: Any, study: StrPath | Study | None = None, **flags: Any) -> Setup:
    """`network` is a path or a WNTR model. `flags` are the study flags; None stands for one that was not given."""
    files = (network, study, flags.get("tariff"))
    inputs = tuple(Path(file) for file in files if isinstance(file, str | Path))
    given = {name: value for name, value in flags.items() if value is not None}
    return Setup(load_network(network), load_study(study, **given), inputs)


def prepare_folder(out: StrPath, names: Iterable[str], inputs: Iterable[StrPath]) -> Path:
    """Make the folder, and refuse it before any work if the files `names` cannot go there or would replace an input."""
    folder = Path(out)
    outputs = [folder / name for name in names]
    refuse_overwriting(outputs, inputs)
    if folder.is_file():
        raise InputError("this is a file, not a folder", file=out, cure="Name a folder for the results.")
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
        for output in filter(Path.exists, outputs):
            output.open("r+b").close()  # on Windows, Excel locks a file that it shows
    except OSError as error:
        cure = "Close any program that has a result open, or choose another folder."
        raise InputError(f"results cannot be written here ({error.strerror})", file=out, cure=cure) from None
    return folder
