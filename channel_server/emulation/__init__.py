"""One run's true state, epoch by epoch: motion, handover, phases, echoes, SINR and rates.

Start at `emulator`, which puts the other modules together.
"""
