"""From a path or a WNTR model to a Network."""

from __future__ import annotations

from wds_rm.common.files import StrPath, read_bytes
from wds_rm.networks.network import Network


def load_network(source: StrPath) -> Network:
    return Network(str(source), read_bytes(source, max_bytes=200_000_000))
