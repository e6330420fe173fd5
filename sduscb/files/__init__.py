"""Files: reading those that people type, checking that one fits in memory, and writing safely."""
