"""The physical layer: topology, fading, link rates and relay recruitment. See docs/phy.md."""

from .channels.chain import Chain
from .channels.channel import Channel, ChannelProcess
from .radio.topology import Topology
from .relaying.outcomes import Outcomes
from .relaying.signalling import control_airtime

__all__ = ["Chain", "Channel", "ChannelProcess", "Outcomes", "Topology", "control_airtime"]
