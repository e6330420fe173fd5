"""Users who follow a trace: SUMO floating-car data, or a table of time, id, x and y."""
