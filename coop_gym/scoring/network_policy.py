from .problem import is_central, is_network, open_network

__all__ = ["is_central", "is_network", "open_network"]
