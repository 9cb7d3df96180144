"""The handshake, the recruitment of relays, the two-hop rate, energy and signalling."""
