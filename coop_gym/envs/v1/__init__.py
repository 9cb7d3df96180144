"""The entry points that stored environment specs name, as a Minari dataset's does."""
