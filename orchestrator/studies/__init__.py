"""Many runs at once: comparisons, the paper's experiments and benchmarks."""
