"""A base station or central unit as a process of its own: its sockets, and the loop that drives its epochs."""
