"""Studies, which make many runs at once: comparisons, the paper's experiments and benchmarks."""
