"""Start a run's processes: on this machine, or on others through ssh."""
