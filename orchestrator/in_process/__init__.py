"""Lockstep runs in this process alone, with no children and no sockets."""
