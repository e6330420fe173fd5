"""The run folder: its tables, and how they are read and summed up."""
