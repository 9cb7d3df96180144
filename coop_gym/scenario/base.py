"""What all settings share."""

from collections.abc import Iterable

from pydantic import BaseModel, ConfigDict


class Settings(BaseModel):
    """Immutable and hashable. Unknown keys, NaN and infinity are refused."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)


def check_distribution(probability: Iterable[float]) -> None:
    total = sum(probability)
    if abs(total - 1) > 1e-6:
        raise ValueError(f"probabilities sum to {total:.8g}, not 1")
