"""Starts processes and epochs, gathers the proportional-fair rate and writes results."""
