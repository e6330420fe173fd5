"""ZeroMQ sockets, their endpoints, and their keys.

CURVE is ZeroMQ's public-key encryption, and ZMTP is its protocol on a TCP stream.
"""
