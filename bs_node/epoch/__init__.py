"""One epoch of a base station, and of the central unit.

Nothing here knows a socket, so the node process and the in-process engine drive the same code.
"""
