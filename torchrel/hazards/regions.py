"""The `[[region]]` section, and which weather each line is exposed to."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Annotated, ClassVar, Self

import numpy as np
import torch
from numpy.typing import NDArray
from pydantic import ConfigDict, Field, model_validator
from torch import Tensor

from torchrel.base.arrays import Floats
from torchrel.base.errors import InputError, require_choice
from torchrel.base.tabular.problems import listed, warn
from torchrel.grid.sections import Section
from torchrel.grid.system import System, select_components
from torchrel.hazards.geography import beside, distance_km

_STRETCH_KM = 10.0
_SHARING_POINTS = 100  # along a line, to measure its share in each region
_SHARE_TOLERANCE = 0.011  # lets three shares of 0.33 pass


class Region(Section):
    """An area with one wind speed and one rainfall at a time."""

    key: ClassVar[str] = "region"
    is_compiled: ClassVar[bool] = False
    model_config = ConfigDict(coerce_numbers_to_str=True)

    id: str
    buses: tuple[str, ...] = ()
    components: dict[str, Annotated[float, Field(gt=0, le=1)]] = Field(default_factory=dict)
    latitude: Annotated[float, Field(ge=-90, le=90)] | None = None
    longitude: Annotated[float, Field(ge=-180, le=360)] | None = None

    @model_validator(mode="after")
    def _is_somewhere(self) -> Self:
        if (self.latitude is None) != (self.longitude is None):
            raise ValueError("latitude and longitude go together")
        if not (self.buses or self.components or self.latitude is not None):
            raise ValueError("a region needs buses, components, or latitude and longitude")
        return self


@dataclass(frozen=True)
class Exposure:
    """Sites, each with its own weather, and the share of each component that lies at each.

    Attributes:
        names: of each site's region, or of the line that it is a stretch of.
        places: (sites, 2), NaN where unknown.
        component, site, share: one entry for each pair that meets.
    """

    names: tuple[str, ...]
    places: Floats
    component: NDArray[np.int64]
    site: NDArray[np.int64]
    share: Floats
    components: int

    def mean_multiplier(self, at_sites: Tensor) -> Tensor:
        """(hours, components): the length-weighted mean, and 1 for a sheltered component."""
        excess = (at_sites[:, self.site] - 1) * torch.from_numpy(self.share)
        ones = at_sites.new_ones(len(at_sites), self.components)
        return ones.index_add(1, torch.from_numpy(self.component), excess).clamp(min=0)


def bus_places(system: System) -> Floats:
    """(buses, 2), NaN where unknown."""
    if system.latitude is None or system.longitude is None:
        return np.full((len(system.bus_ids), 2), np.nan)
    places = torch.stack([system.latitude, system.longitude], dim=1).numpy()
    for bus in np.flatnonzero(np.abs(places[:, 0]) > 90):
        raise InputError(
            f"bus {system.bus_ids[bus]} has latitude {places[bus, 0]:g}; coordinates must be "
            "degrees north and east"
        )
    return places


def _outdoor_branches(system: System) -> dict[int, list[int]]:
    """The end buses of branches by component position, but for those of length 0."""
    ends = torch.stack([system.from_bus, system.to_bus], dim=1).tolist()
    lengths = [np.nan] * len(ends) if system.length_km is None else system.length_km.tolist()
    first = len(system.generator_ids)
    return {first + k: pair for k, pair in enumerate(ends) if lengths[k] != 0}


def _along(ends: Floats, count: int) -> Floats:
    """The middles of `count` equal stretches of a straight line."""
    start, end = ends[0], np.array([ends[1, 0], beside(ends[1, 1], ends[0, 1])])
    return start + (end - start) * ((np.arange(count) + 0.5) / count)[:, None]


def _exposure(
    system: System, names: Sequence[str], places: Floats, shares: dict[int, dict[int, float]]
) -> Exposure:
    entries = [(owner, *entry) for owner, sites in shares.items() for entry in sites.items()]
    if not entries:
        raise InputError(f"no component of {system.name} is exposed to the weather")
    component, site, share = map(np.array, zip(*entries, strict=True))
    return Exposure(tuple(names), places, component, site, share, len(system.component_ids))


def exposure_along_lines(system: System) -> Exposure:
    """Every short stretch of every line is a site."""
    places = bus_places(system)
    names: list[str] = []
    stretches = [np.empty((0, 2))]
    shares = {}
    for component, ends in _outdoor_branches(system).items():
        for bus in ends:
            if np.isnan(places[bus]).any():
                raise InputError(
                    f"a track needs to know where the lines are, and bus {system.bus_ids[bus]} of "
                    f"{system.name} has no latitude and longitude; add them to buses.csv, or give "
                    "a model file of [[region]] sections that have them"
                )
        count = int(distance_km(*places[ends]) // _STRETCH_KM) + 1
        shares[component] = dict.fromkeys(range(len(names), len(names) + count), 1 / count)
        names += [system.component_ids[component]] * count
        stretches.append(_along(places[ends], count))
    return _exposure(system, names, np.concatenate(stretches), shares)


def implied_regions(system: System, named: Sequence[str]) -> list[Region]:
    """The regions that a forecast names, where no model file defines any: areas, or buses."""
    if system.area is not None and set(named) <= set(system.area):
        pairs = list(zip(system.bus_ids, system.area, strict=True))
        return [
            Region(id=area, buses=tuple(bus for bus, home in pairs if home == area))
            for area in dict.fromkeys(system.area)
        ]
    for name in named:
        if name not in system.bus_ids:
            raise InputError(
                f"region {name!r} is not defined: give a model file with [[region]] sections, or "
                "name the case's areas or its buses as regions"
            )
    reached = {bus for ends in _outdoor_branches(system).values() for bus in ends}
    return [
        Region(id=bus, buses=(bus,))
        for position, bus in enumerate(system.bus_ids)
        if position in reached or bus in named
    ]


def exposure_by_region(system: System, regions: Sequence[Region]) -> Exposure:
    """Regions as sites. A line is shared out as stated, else by its ends, else by nearness."""
    names = [region.id for region in regions]
    for name, count in Counter(names).items():
        if count > 1:
            raise InputError(f"the region id {name!r} is used more than once")
    places, home = bus_places(system), _home_regions(system, regions)
    centres = np.array([_centre(region, places[home == k]) for k, region in enumerate(regions)])
    by_nearness = np.flatnonzero([not (region.buses or region.components) for region in regions])
    shares = _stated_shares(system, regions)
    outside = []
    for component, ends in _outdoor_branches(system).items():
        if component in shares:
            continue
        sites = home[ends]
        if (sites < 0).any() and len(by_nearness) and not np.isnan(places[ends]).any():
            km = distance_km(_along(places[ends], _SHARING_POINTS)[:, None], centres[by_nearness])
            by_ends = sites.repeat(_SHARING_POINTS // 2)
            sites = np.where(by_ends < 0, by_nearness[km.argmin(axis=1)], by_ends)
        if (sites < 0).any():
            outside.append(system.component_ids[component])
        counts = Counter(sites[sites >= 0].tolist())
        shares[component] = {site: count / len(sites) for site, count in counts.items()}
    exposure = _exposure(system, names, centres, shares)
    if outside:
        warn(
            f"all or part of {listed(outside)} lies in no region, and keeps its normal failure "
            "rate there"
        )
    return exposure


def _home_regions(system: System, regions: Sequence[Region]) -> NDArray[np.int64]:
    """The region that lists each bus, or -1."""
    home = dict.fromkeys(system.bus_ids, -1)
    for number, region in enumerate(regions):
        with region._blamed():
            for bus in region.buses:
                if bus not in home:
                    require_choice("bus", bus, home)
                if home[bus] >= 0:
                    raise InputError(f"bus {bus} is already in region {regions[home[bus]].id!r}")
                home[bus] = number
    return np.array(list(home.values()))


def _centre(region: Region, buses: Floats) -> list[float]:
    if region.latitude is not None and region.longitude is not None:
        return [region.latitude, region.longitude]
    if not len(buses):
        return [np.nan, np.nan]
    return [buses[:, 0].mean(), beside(buses[:, 1], buses[0, 1]).mean()]


def _stated_shares(system: System, regions: Sequence[Region]) -> dict[int, dict[int, float]]:
    shares: dict[int, dict[int, float]] = {}
    for number, region in enumerate(regions):
        with region._blamed():
            positions = select_components(system, list(region.components))
        for component, share in zip(positions, region.components.values(), strict=True):
            shares.setdefault(component, {})[number] = share
    for component, sites in shares.items():
        total = sum(sites.values())
        if abs(total - 1) > _SHARE_TOLERANCE:
            with regions[max(sites)]._blamed():
                name = system.component_ids[component]
                raise InputError(f"the shares of {name} in all regions sum to {total:g}, not 1")
        shares[component] = {site: share / total for site, share in sites.items()}
    return shares
