"""The metered links between nodes, and to and from the central unit. Nothing here knows a socket."""
