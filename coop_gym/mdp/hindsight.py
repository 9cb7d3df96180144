"""The public path of `hindsight_bound`."""

from .network.hindsight import hindsight_bound

__all__ = ["hindsight_bound"]
