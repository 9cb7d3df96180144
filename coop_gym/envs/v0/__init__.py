"""The -v0 environments, as adapters over the current engines."""
