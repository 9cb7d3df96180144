"""The physical layer: topology, fading, link rates and relay recruitment. See docs/phy.md."""

from .channel import Channel
from .outcomes import Outcomes
from .signalling import control_airtime
from .topology import Topology

__all__ = ["Channel", "Outcomes", "Topology", "control_airtime"]
