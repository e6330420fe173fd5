"""A base station: tracking, scheduling, leakage, beamforming and its epoch loop."""
