"""From a case and options to the space of risk factors."""

from dataclasses import replace
from typing import Any

from torchrel.base.errors import InputError
from torchrel.grid.hours import study_hours
from torchrel.grid.sections import Section, sections_of
from torchrel.grid.system import System
from torchrel.hazards.wind_farm import WindFarm
from torchrel.hazards.wind_years import forecast_hours
from torchrel.indices.compile import as_system, base_and_settings, with_rates_of
from torchrel.indices.settings import Options, Settings
from torchrel.outages.common_cause import causes_for
from torchrel.outages.weather import weather_for
from torchrel.studies.trace.space import Space, build_space


class _Forecast(Section):
    """Connects a farm with no years of drawn output, since `trace` draws its own."""

    farm: WindFarm

    def _applied_to(self, system: System) -> System:
        return self.farm._connected_to(system)


def _undrawn(section: Any) -> Any:
    if not isinstance(section, WindFarm):
        return section
    stand_in = _Forecast(farm=section)
    stand_in._origin = section._origin or section.key
    return stand_in


def open_space(case: Any, options: Options, days: bool) -> tuple[Space, Settings]:
    base, settings = base_and_settings(case, options)
    farms = sections_of(settings.models, WindFarm)
    if farms:
        system = replace(settings, models=tuple(map(_undrawn, settings.models))).apply(base)
        system = with_rates_of(case, system)
        hours = forecast_hours(system, settings.load)
    else:
        system, settings = as_system(case, options)
        hours = study_hours(system, settings.load)
    causes = causes_for(system, settings.models)
    if weather_for(settings.models) or (causes is not None and causes.triggers):
        raise InputError(
            "trace shares the variance out among independent factors, so it takes neither "
            "[weather] nor causes that set each other off. Independent common causes are fine"
        )
    units = system.generator_ids
    laws = {units.index(farm.id): farm._law for farm in farms if farm.id in units}
    return build_space(system, hours, laws, causes, days, settings.network), settings
