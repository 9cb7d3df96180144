"""The public path of `tight_bound`."""

from .network.tight import tight_bound as tight_bound
