"""A base station or central unit as a process: its sockets, and the loop over its epochs."""
