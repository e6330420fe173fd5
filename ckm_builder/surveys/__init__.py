"""What the tables of this program mean: surveys of RSRP by place and beam, beam patterns, and points to query."""
