"""Build channel knowledge maps (CKMs) from surveys of beam powers: the `ckm-builder` program.

A survey is a table of the reference signal received power (RSRP) of each beam at many places. A map
holds, for each surveyed grid cell, the angles and powers of the paths from one site. `surveys`
reads the tables, `fitting` has the numerics, and `cli` joins them into commands.
"""
