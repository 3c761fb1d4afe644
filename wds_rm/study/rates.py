"""What is charged for in a window."""

from __future__ import annotations

import numpy as np

from wds_rm.networks.codes import Time
from wds_rm.networks.network import Network
from wds_rm.study.habits import habits_of
from wds_rm.study.schema import Study
from wds_rm.study.terms import Meter, Rates
from wds_rm.study.window import Window


def resolve_rates(study: Study, network: Network, window: Window) -> tuple[Rates, list[str]]:
    inventory, habits = network.inventory, habits_of(network)
    step, shift = inventory.times[Time.PATTERN_STEP], inventory.times[Time.PATTERN_START]
    periods = np.arange((window.start + shift) // step, (window.end - 1 + shift) // step + 1)
    times = (periods * step - shift - window.start).clip(0)
    prices = np.array([x[periods % len(x)] for x in habits.prices.values()]).reshape(-1, len(times)).T
    priced = any(x.any() for x in habits.prices.values())
    meters = [Meter("all pumps", inventory.pumps, habits.demand_charge, ((0, window.end - window.start),))]
    rates = Rates(
        inventory.pumps,
        times,
        prices if priced else np.ones_like(prices),
        meters=tuple(meters) if habits.demand_charge else (),
        from_network=True,
        priced=priced,
    )
    return rates, [] if priced else ["There are no prices, so the schedule is optimised for energy."]
