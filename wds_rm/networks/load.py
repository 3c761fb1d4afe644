"""From a path or a WNTR model to a Network."""

from __future__ import annotations

from wds_rm.common.files import StrPath, read_bytes
from wds_rm.networks.document import detect_encoding
from wds_rm.networks.network import Network

Source = StrPath | Network


def load_network(source: Source) -> Network:
    if isinstance(source, Network):
        return source
    data = read_bytes(source, max_bytes=200_000_000)
    return Network(str(source), data, detect_encoding(data))
