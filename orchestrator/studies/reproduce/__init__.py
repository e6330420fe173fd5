"""`orchestrator reproduce`: the paper's experiments and ours, with a verdict on each claim."""
