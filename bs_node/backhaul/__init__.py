"""The metered links between nodes, and to and from the central unit.

A scheme's message goes through `outbox`, travels as one of the `frames`, and reaches the peer's
`mailbox`, which applies any `impairment`. Nothing here knows a socket.
"""
