"""Wind farms as years of drawn output in a system's profile, for studies that follow one."""

import zlib
from dataclasses import replace

import numpy as np
import torch

from torchrel.base.arrays import Floats
from torchrel.base.errors import InputError
from torchrel.base.executor import block_generator
from torchrel.grid.hours import Hours, study_hours
from torchrel.grid.profile import HOURS_PER_YEAR, Profile
from torchrel.grid.system import System
from torchrel.hazards.wind_output import INDEPENDENCE_NOTE, FarmLaw, farm_output

DRAWS = 16


class DrawnProfile(Profile):
    """A profile with drawn wind, which keeps what is needed to add another farm.

    These attributes are not fields, so a saved model holds a plain `Profile`.

    Attributes:
        forecast: the case's own hours, with each farm's forecast as its availability.
        outputs: each farm's drawn output by its id, over the year and at the peak.
    """

    forecast: Profile
    outputs: dict[str, tuple[Floats, Floats]]
    asked_years: int


def without_draws(system: System) -> System:
    """The system with forecasts in place of any drawn output."""
    drawn = system.profile
    return replace(system, profile=drawn.forecast) if isinstance(drawn, DrawnProfile) else system


def forecast_hours(system: System, load: str) -> Hours:
    """The hours of a study with wind farms. If load never changes, every hour is the peak."""
    assert system.profile is not None
    level = bool((system.profile.load_factor == system.profile.load_factor[0]).all())
    return study_hours(system, "annual" if level else load)


def with_draws(
    system: System, earlier: Profile | None, law: FarmLaw, years: int, seed: int
) -> System:
    """`system` with years of output drawn for its last generator, a farm that has a forecast.

    `earlier` is the profile before that farm was connected, with any other farms' draws.
    """
    name, outputs = system.generator_ids[-1], {}
    if isinstance(earlier, DrawnProfile):
        if years != earlier.asked_years:
            raise InputError(f"years is {years}, but an earlier farm has {earlier.asked_years}")
        outputs = dict(earlier.outputs)
    annual, peak = (forecast_hours(system, load).profile for load in ("annual", "peak"))
    length = _path_hours(annual)
    paths = DRAWS * max(round(years * HOURS_PER_YEAR / length / DRAWS), 1)
    rng = block_generator(seed, zlib.crc32(name.encode()))
    layers = (law.layer(rng, paths, length) for _ in range(2))
    error, working = law.error.sample(*layers), law.working(rng, paths, length)

    def output(hours: Profile) -> Floats:
        assert hours.availability is not None
        forecast = np.resize(hours.availability[:, -1].numpy(), length)
        return farm_output(forecast, error, working).ravel()

    outputs[name] = (output(annual), output(peak))
    note = (
        f"Wind farms' forecast errors and turbine outages are drawn, for {paths * length:,} hours "
        f"in {DRAWS} independent sets. Raise `years` in the model file to shrink their error."
    )
    at_peak = _repeated(system, peak, {farm: both[1] for farm, both in outputs.items()})
    whole = _repeated(system, annual, {farm: both[0] for farm, both in outputs.items()})
    profile = DrawnProfile(
        whole.load_factor,
        whole.variable_generators,
        whole.availability,
        draws=DRAWS,
        at_peak=replace(at_peak, draws=DRAWS, notes=(note, INDEPENDENCE_NOTE)),
        notes=(note, INDEPENDENCE_NOTE),
    )
    profile.forecast, profile.outputs, profile.asked_years = annual, outputs, years
    return replace(system, profile=profile)


def _path_hours(profile: Profile) -> int:
    """Whole turns of the profile, about a year long, so that the joins between paths are few."""
    return profile.hours * max(round(HOURS_PER_YEAR / profile.hours), 1)


def _repeated(system: System, hours: Profile, outputs: dict[str, Floats]) -> Profile:
    assert hours.availability is not None
    turns = len(outputs[system.generator_ids[-1]]) // hours.hours
    availability = hours.availability.repeat(turns, 1)
    for column, unit in enumerate(hours.variable_generators):
        if (drawn := outputs.get(system.generator_ids[unit])) is not None:
            availability[:, column] = torch.from_numpy(drawn)
    return Profile(hours.load_factor.repeat(turns, 1), hours.variable_generators, availability)
