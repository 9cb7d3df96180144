"""Profiles from frame-size traces. Each format has a small reader that gives a `Trace`."""

from .read import is_trace, read_trace

__all__ = ["is_trace", "read_trace"]
