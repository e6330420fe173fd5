"""Write a run's folder as the run goes, and keep account of what casts doubt on its figures.

The `recorder` does the writing. The other modules format its rows, match the backhaul's messages,
track the outages, word the warnings, and feed the live view.
"""
