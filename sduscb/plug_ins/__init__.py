"""Loading users' code, and saying where it went wrong."""
