"""The metered links between nodes, and to and from the central unit."""
