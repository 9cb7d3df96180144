"""Readers of measured links."""
