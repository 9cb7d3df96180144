"""A sender's battery."""

from typing import Annotated, Any

from pydantic import Field, field_validator

from .base import AsTable, Real, Settings, Whole, sorted_distribution, table_pairs

MAX_CAPACITY = 1000

Amount = tuple[Annotated[Whole, Field(ge=0, le=MAX_CAPACITY)], Annotated[Real, Field(ge=0, le=1)]]


class Battery(Settings):
    """A sender's battery, which starts full. Sending n packets spends `ceil(n / rate / quantum)` quanta.

    >>> from coop_gym.scenario import Battery
    >>> Battery(capacity=6, quantum=0.25, harvest={0: 0.5, 3: 0.5}).harvest
    ((0, 0.5), (3, 0.5))
    """

    capacity: Whole = Field(ge=1, le=MAX_CAPACITY)
    """The quanta that the battery holds when it is full."""
    quantum: Real = Field(ge=1e-6, le=1e6)
    """The energy of one quantum, in units where a packet at 1 bit per symbol costs 1."""
    harvest: Annotated[tuple[Amount, ...], AsTable] = ((0, 1.0),)
    """The quanta that arrive after each slot, as `{ quanta = probability }`."""

    @field_validator("harvest", mode="before")
    @classmethod
    def _from_table(cls, harvest: Any) -> Any:
        return table_pairs(harvest, "quanta", "{ 0 = 0.5, 3 = 0.5 }")

    @field_validator("harvest")
    @classmethod
    def _is_distribution(cls, harvest: tuple[Amount, ...]) -> tuple[Amount, ...]:
        return sorted_distribution(harvest, "an amount")
