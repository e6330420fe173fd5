"""The tools that make the manual: its reference pages, and its web site. They are not installed."""
