"""The public path of `tight_bound`."""

from .network.tight import tight_bound

__all__ = ["tight_bound"]
