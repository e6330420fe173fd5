"""The channel interface: sites and places in, paths out. docs/channels.md is the guide.

The paper's channel and ray-traced ones implement it, and so can a user's own. The names in `__all__` are public.
"""

from channel_server.channels.interface import Channel, Paths, Sites

__all__ = ["Channel", "Paths", "Sites"]
