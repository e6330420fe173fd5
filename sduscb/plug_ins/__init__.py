"""Plug-ins, which are users' own code: loading them, and saying where they went wrong."""
