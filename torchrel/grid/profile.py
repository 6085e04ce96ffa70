"""Hourly load and availability, and how a profile maps onto a year."""

from dataclasses import dataclass

from torch import Tensor

HOURS_PER_YEAR = 8760
LOSS_THRESHOLD_MW = 1e-6
_SHORTEST_YEAR, _LONGEST_YEAR = 8736, 8784


@dataclass(frozen=True, eq=False)
class Profile:
    """Hourly multiples of a system's `peak_load` and `capacity`.

    Attributes:
        load_factor: (hours, 1) if all buses move together, else (hours, buses).
        variable_generators: positions of the generators whose output varies.
        availability: (hours, variable generators), or None if there are none.
        draws: the profile is this many equal runs, each an independent draw of something random.
        at_peak: what stands for the peak, where a single hour would be a single draw.
        notes: what a reader of the results must know about the profile.
    """

    load_factor: Tensor
    variable_generators: tuple[int, ...] = ()
    availability: Tensor | None = None
    draws: int = 1
    at_peak: "Profile | None" = None
    notes: tuple[str, ...] = ()

    @property
    def hours(self) -> int:
        return len(self.load_factor)

    @property
    def is_one_factor(self) -> bool:
        """Whether a single number says all there is to say of an hour."""
        return self.load_factor.shape[1] == 1 and not self.variable_generators

    @property
    def whole_years(self) -> int | None:
        """How many years the profile is, or None if it is no whole number of them."""
        count = round(self.hours / HOURS_PER_YEAR)
        return count if count * _SHORTEST_YEAR <= self.hours <= count * _LONGEST_YEAR else None

    @property
    def years(self) -> float:
        """What a sum over the profile is divided by to make it a yearly figure."""
        return self.whole_years or self.hours / HOURS_PER_YEAR
