"""The messages between processes, and their encoding. docs/hosts/protocol.md describes them."""
