"""A run as real processes: register them, start each epoch, and notice faults.

`launch` has a run from start to end, and `conductor` is its message loop. The `registry` knows who
has joined, the `supervisor` acts on faults, and the `timekeeper` keeps the clocks in step.
"""
