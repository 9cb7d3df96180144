"""Tells the user how far a loop has come, but only once it has taken a while."""

import sys
import time
from collections.abc import Collection, Iterator
from typing import TypeVar

Item = TypeVar("Item")
QUIET_SECONDS = 15.0


def reported(items: Collection[Item], work: str) -> Iterator[Item]:
    """Whole lines on stderr, so that they read as well in a log as in a terminal."""
    started = said = time.monotonic()
    for done, item in enumerate(items):
        if done > 1 and (now := time.monotonic()) - said >= QUIET_SECONDS:  # The first may have compiled.
            said, left = now, (now - started) / done * (len(items) - done)
            print(f"coop-gym: {work}: {done:,} of {len(items):,}, about {left:,.0f} s left", file=sys.stderr)
        yield item
