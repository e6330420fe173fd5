"""The numerics of a map: pool the sweeps on a grid, and recover each place's paths."""
