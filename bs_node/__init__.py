"""A base station: its algorithms, its schemes, and the process that drives them.

Start with `schemes/sd_uscb.py`, which is the paper's scheme in a dozen lines. Its four stages are:

    I     sensing          tracking/ follows the users from their echoes; users.py remembers them
    II    scheduling       scheduling/ picks whom to serve (Algorithm 1)
    III   exchange         backhaul/ carries the locations; leakage.py looks them up in the map
    IV    beamforming      beamforming/ solves problem (17)

`epoch/` runs a scheme through one epoch, and `process/` drives those epochs over sockets.
"""
