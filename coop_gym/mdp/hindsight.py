"""The public path of `hindsight_bound`."""

from .network.hindsight import hindsight_bound as hindsight_bound
