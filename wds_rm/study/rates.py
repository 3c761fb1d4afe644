"""Everything that is charged for in a window. What a tariff does not state comes from the network's file."""

from __future__ import annotations

import numpy as np

from wds_rm.common.errors import unknown_name
from wds_rm.networks.network import Network
from wds_rm.study.charges import network_meters, tariff_blocks, tariff_meters
from wds_rm.study.habits import habits_of
from wds_rm.study.prices import Steps, all_times, network_prices, tariff_prices
from wds_rm.study.schema import Study
from wds_rm.study.tariff import Tariff
from wds_rm.study.terms import Meter, Rates
from wds_rm.study.window import Window

_NO_PRICES = "There are no energy prices, so each kWh counts the same and costs nothing. Give prices with --tariff."


def resolve_rates(study: Study, network: Network, window: Window) -> tuple[Rates, list[str]]:
    """The rates, and what the user should know about them."""
    tariff, pumps = study.tariff or Tariff(), network.inventory.pumps
    stations = _stations(tariff, pumps)
    blocks = tuple(each for name, members in stations.items() for each in tariff_blocks(tariff, name, members, window))
    steps, left = _tariff_steps(tariff, stations, {pump for each in blocks for pump in each.pumps}, window)
    steps |= {pump: network_prices(network, pump, window) for pump in left}
    free = [pump for pump in left if not habits_of(network).prices[pump].any()]
    priced = len(free) < len(pumps)
    times = all_times(list(steps.values()))
    prices = np.array([steps[pump].at(times) for pump in pumps]).reshape(len(pumps), len(times)).T
    prices = prices if priced else np.ones_like(prices)
    changed = np.append(True, (prices[1:] != prices[:-1]).any(axis=1))
    meters, notices = _meters(study, network, stations, window)
    if free:
        notices.append(f"No price is given for {_listed(free)}: that energy is free." if priced else _NO_PRICES)
    if study.tariff and (kept := [pump for pump in left if pump not in free]):
        notices.append(f"The tariff has no price for {_listed(kept)}, so the network's own applies.")
    rates = Rates(
        pumps,
        times[changed],
        prices[changed],
        meters=meters,
        blocks=blocks,
        source_costs={name: source.cost_per_m3 for name, source in study.sources.items() if source.cost_per_m3},
        from_network=study.tariff is None,
        priced=priced,
        currency=tariff.currency,
    )
    return rates, list(dict.fromkeys([*notices, *(notice for each in steps.values() for notice in each.notices)]))


def _listed(pumps: list[str]) -> str:
    more = f" and {len(pumps) - 8} more" if len(pumps) > 8 else ""
    return f"pump{'s' * (len(pumps) > 1)} {', '.join(pumps[:8])}{more}"


def _stations(tariff: Tariff, pumps: tuple[str, ...]) -> dict[str, tuple[str, ...]]:
    """The pumps of each station. The rest are under the empty name."""
    stations = {name: station.pumps for name, station in tariff.stations.items()}
    named = [pump for members in stations.values() for pump in members]
    for pump in (pump for pump in named if pump not in pumps):
        raise unknown_name("pump", pump, pumps, place="the tariff")
    rest = tuple(pump for pump in pumps if pump not in named)
    return stations | ({"": rest} if rest else {})


def _tariff_steps(
    tariff: Tariff, stations: dict[str, tuple[str, ...]], in_blocks: set[str], window: Window
) -> tuple[dict[str, Steps], list[str]]:
    """The prices of the pumps that the tariff covers, and the other pumps."""
    steps, left = {}, []
    for name, pumps in stations.items():
        source = name if tariff.supplies[name].has_prices else ""
        if tariff.supplies[source].has_prices or pumps[0] in in_blocks:
            steps |= dict.fromkeys(pumps, tariff_prices(tariff, source, window))
        else:
            left += pumps
    return steps, left


def _meters(
    study: Study, network: Network, stations: dict[str, tuple[str, ...]], window: Window
) -> tuple[tuple[Meter, ...], list[str]]:
    tariff, rate = study.tariff, habits_of(network).demand_charge
    if tariff and any(supply.demand_charges is not None for supply in tariff.supplies.values()):
        return tuple(
            each for name, pumps in stations.items() for each in tariff_meters(tariff, name, pumps, window)
        ), []
    if not rate:
        return (), []
    notice = f"The network's demand charge of {rate:g} per kW still applies. A TOML tariff can replace it."
    return tuple(network_meters(rate, network.inventory.pumps, window)), [notice] if tariff else []
