"""Reading the files that people type, and writing files whole or not at all."""
