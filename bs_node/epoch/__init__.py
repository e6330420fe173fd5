"""A base station's epoch and the central unit's, written once. Both engines drive them, and they know no socket."""
