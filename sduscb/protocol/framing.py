"""What ZeroMQ adds to a message on its way into a TCP stream."""

_CURVE_BYTES = 33  # "\x07MESSAGE", a nonce of 8, a tag of 16 and the flags


def wire_bytes(payload_bytes: int, encrypted: bool) -> int:
    """Return the bytes that a one-frame message puts in the TCP stream.

    ZeroMQ's framing (ZMTP 3) adds 2 bytes, or 9 from a body of 256. If the message is `encrypted`,
    CURVE first adds 33.

    Example:
        >>> wire_bytes(88, encrypted=False), wire_bytes(88, encrypted=True)
        (90, 123)
    """
    body = payload_bytes + (_CURVE_BYTES if encrypted else 0)
    return body + (2 if body < 256 else 9)
