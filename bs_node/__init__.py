"""A base station: tracking, scheduling, leakage, beamforming, schemes, and the process that drives them."""
