"""The `coop-gym` command line."""
