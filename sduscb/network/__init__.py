"""ZeroMQ sockets, their endpoints and their CURVE keys."""
