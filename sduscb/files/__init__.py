"""Reading the files that people type, checking that a file fits in memory, and writing files whole or not at all."""
