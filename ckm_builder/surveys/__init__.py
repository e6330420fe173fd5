"""Read this program's tables: surveys of RSRP by place and beam, beam patterns, and query points.

`sduscb.tables` finds a table in a file and parses its fields, and this package gives them their
meaning. Start at `reader.read_survey`. It has `layout` find the columns, `rows` turn the rows into
arrays, `labels` keep them to one cell, and `powers` convert the readings to mW.

A reading is one beam's reference signal received power (RSRP), and a sweep is the readings of all
the beams at one place and time. In NR, the beams are synchronisation signal blocks (SSBs), a cell
is known by its physical cell identity (PCI), and a carrier by its channel number (ARFCN).
"""
