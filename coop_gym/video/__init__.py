"""Real video: profiles, the streams made from them, and the PSNR of what a receiver shows.

Nothing exported here needs PyAV. Making a profile from a clip does: see `build.profile_clip`.
"""

from .playback import decodable_frames, decoded_layers, shown_frames, shown_psnr
from .profile import Profile
from .store import SHIPPED, SHIPPED_LAYERED, load_profile, save_profile
from .stream import frame_packets, video_stream

__all__ = [
    "SHIPPED",
    "SHIPPED_LAYERED",
    "Profile",
    "decodable_frames",
    "decoded_layers",
    "frame_packets",
    "load_profile",
    "save_profile",
    "shown_frames",
    "shown_psnr",
    "video_stream",
]
