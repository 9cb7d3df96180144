"""What all settings share."""

from collections.abc import Iterable, Mapping
from typing import Annotated, Any

import numpy as np
from pydantic import BaseModel, BeforeValidator, ConfigDict, PlainSerializer, ValidationError

from .messages import explain


class Settings(BaseModel):
    """Immutable and hashable. Unknown keys, NaN and infinity are refused with an `InputError`."""

    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False)

    def __init__(self, /, **fields: Any) -> None:
        try:
            super().__init__(**fields)
        except ValidationError as failure:
            raise explain(failure, type(self).model_fields) from None


def _not_boolean(value: Any) -> Any:
    if isinstance(value, bool | np.bool_):
        raise ValueError(f"must be a number, not {str(value).lower()}")
    return value


Real = Annotated[float, BeforeValidator(_not_boolean)]
Whole = Annotated[int, BeforeValidator(_not_boolean)]
AnyCase = BeforeValidator(lambda word: word.strip().lower() if isinstance(word, str) else word)


def check_length(items: Any, limit: int, what: str) -> Any:
    """Refuse an overlong list before its items are validated, which takes far longer."""
    if isinstance(items, list | tuple | np.ndarray) and len(items) > limit:
        raise ValueError(f"{len(items)} {what}; the limit is {limit}")
    return items


def check_distribution(probability: Iterable[float]) -> None:
    total = sum(probability)
    if abs(total - 1) > 1e-6:
        raise ValueError(f"probabilities sum to {total:.8g}, not 1")


Pairs = tuple[tuple[int, float], ...]  # (number, probability), given and stored as a table


def table_pairs(table: Any, numbers: str, example: str) -> Any:
    if isinstance(table, Mapping):
        return tuple(table.items())
    if isinstance(table, list | tuple) and all(isinstance(pair, list | tuple) for pair in table):
        return table
    raise ValueError(f"must be a table of {numbers} and their probabilities, such as {example}")


def sorted_distribution(pairs: Pairs, number: str) -> Pairs:
    """Without the numbers that never occur."""
    check_distribution(probability for _, probability in pairs)
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"{number} is listed twice")
    return tuple(sorted(pair for pair in pairs if pair[1] > 0))


AsTable = PlainSerializer(lambda pairs: {str(number): chance for number, chance in pairs}, dict[str, float])
