"""Streams, buffers and schedules: the one implementation of the dynamics."""
