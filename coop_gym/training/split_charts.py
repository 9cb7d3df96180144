"""Where a policy loses, in TensorBoard."""

import io
import warnings
from typing import Any

from ..scoring.split import RegretSplit
from .events import EventLog


def log_split(log: EventLog, step: int, parts: dict[str, Any] | None, who: str) -> None:
    """`parts` is a summary's `regret_split`."""
    if parts is None:
        return
    log.scalars(step, {f"regret_split/{who}_{name}": parts[name] for name in ("too_much", "too_little")})
    title, png = f"{who.replace('_', ' ').capitalize()} after {step:,} slots", io.BytesIO()
    try:
        RegretSplit(**parts).figure(title).savefig(png, format="png")
    except Exception as error:  # A picture is never worth a run.
        warnings.warn(f"cannot draw the regret of {who}: {error}", stacklevel=1)
    else:
        log.image(step, f"regret_split/{who}", png.getvalue())
