"""The run folder: its tables, how they are written, and how they are read and summed up."""
