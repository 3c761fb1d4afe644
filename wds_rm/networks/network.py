"""A network: the text that EPANET opens, and what it means."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

from wds_rm.networks.inventory import Inventory, take_inventory
from wds_rm.networks.toolkit import Project


@dataclass(frozen=True, eq=False)
class Network:
    """Never changed: an edit gives a new Network. Cheap to send to another process."""

    name: str  # the file, as messages should name it
    data: bytes
    encoding: str = "utf-8"

    def open(self) -> Project:
        return Project(self.data)

    @cached_property
    def inventory(self) -> Inventory:
        with self.open() as project:
            return take_inventory(project, self.encoding)
