"""The law that a study's models ask for."""

from collections.abc import Iterable
from typing import Any

from torchrel.grid.sections import flatten
from torchrel.grid.system import System
from torchrel.outages.common_cause import causes_for
from torchrel.outages.law import Dependence
from torchrel.outages.weather import weather_for
from torchrel.outages.weather_histories import USUAL_PRECISION


def dependence_for(
    system: System, models: Iterable[Any], seed: int = 0, precision: float = USUAL_PRECISION
) -> Dependence | None:
    """The joint law of weather and common causes, or None if `models` couple no components."""
    models = flatten(models)
    weather, causes = weather_for(models), causes_for(system, models)
    if weather is not None and not weather.exposed(system):
        weather = None
    if weather is None and causes is None:
        return None
    from torchrel.outages.joint_law import JointLaw

    return JointLaw(system, weather, causes, seed, precision=precision)
