"""What ZeroMQ adds to a message on its way into a TCP stream."""

_CURVE_BYTES = 33  # "\x07MESSAGE", a nonce of 8, a tag of 16 and the flags


def wire_bytes(payload_bytes: int, encrypted: bool) -> int:
    """The size of a one-frame message with ZMTP 3 framing, and with CURVE's box if it is `encrypted`."""
    body = payload_bytes + (_CURVE_BYTES if encrypted else 0)
    return body + (2 if body < 256 else 9)
