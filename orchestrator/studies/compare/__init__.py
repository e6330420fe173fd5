"""`orchestrator compare`: schemes, seeds and swept settings on common random numbers."""
