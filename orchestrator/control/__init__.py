"""A run as real processes: register them, start each epoch, and notice faults."""
