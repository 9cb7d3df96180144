"""A sender's battery."""

from collections.abc import Mapping
from typing import Annotated, Any

from pydantic import Field, field_serializer, field_validator

from .base import Real, Settings, Whole, check_distribution

MAX_CAPACITY = 1000

Amount = tuple[Annotated[Whole, Field(ge=0, le=MAX_CAPACITY)], Annotated[Real, Field(ge=0, le=1)]]


class Battery(Settings):
    """It starts full. Sending n packets at a rate spends `ceil(n / rate / quantum)` quanta.

    >>> from coop_gym.scenario import Battery
    >>> Battery(capacity=6, quantum=0.25, harvest={0: 0.5, 3: 0.5}).harvest
    ((0, 0.5), (3, 0.5))
    """

    capacity: Whole = Field(ge=1, le=MAX_CAPACITY)  # quanta
    quantum: Real = Field(ge=1e-6, le=1e6)  # in units where a packet at 1 bit per symbol costs 1
    harvest: tuple[Amount, ...] = ((0, 1.0),)  # after each slot; given as a table {quanta: probability}

    @field_validator("harvest", mode="before")
    @classmethod
    def _from_table(cls, harvest: Any) -> Any:
        if isinstance(harvest, Mapping):
            return tuple(harvest.items())
        if isinstance(harvest, list | tuple) and all(isinstance(pair, list | tuple) for pair in harvest):
            return harvest
        raise ValueError("must be a table of quanta and their probabilities, such as { 0 = 0.5, 3 = 0.5 }")

    @field_validator("harvest")
    @classmethod
    def _is_distribution(cls, harvest: tuple[Amount, ...]) -> tuple[Amount, ...]:
        check_distribution(probability for _, probability in harvest)
        if len(dict(harvest)) < len(harvest):
            raise ValueError("an amount is listed twice")
        return tuple(sorted(amount for amount in harvest if amount[1] > 0))

    @field_serializer("harvest")
    def _to_table(self, harvest: tuple[Amount, ...]) -> dict[str, float]:
        return {str(amount): probability for amount, probability in harvest}
