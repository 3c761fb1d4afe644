"""What electricity costs: the schema of a tariff."""

from __future__ import annotations

from wds_rm.study.fields import Table


class Tariff(Table):
    currency: str = ""
