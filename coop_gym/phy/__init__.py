"""The physical layer: topology, fading, link rates and relay recruitment. See docs/phy.md."""

from .chain import Chain
from .channel import Channel
from .outcomes import Outcomes
from .process import ChannelProcess
from .signalling import control_airtime
from .topology import Topology

__all__ = ["Chain", "Channel", "ChannelProcess", "Outcomes", "Topology", "control_airtime"]
