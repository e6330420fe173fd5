"""The messages between processes, and their encoding. docs/protocol.md describes them."""
