"""Planners and fixed rules."""
