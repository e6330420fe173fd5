"""What the SD-USCB programs must agree on: scenario, messages, sockets, array geometry, the map file."""

__version__ = "0.2.0"
