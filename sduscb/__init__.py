"""What the SD-USCB programs must agree on.

That is the scenario, the messages and their sockets, the geometry of sites and arrays, and the
channel knowledge map. This package imports none of the programs.
"""

__version__ = "0.3.0"
