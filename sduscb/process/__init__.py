"""What every process that joins a run does: register, keep time, follow the epochs and leave.

Start with `client`, which is the main thread's view. `control` is the thread behind it.
"""
