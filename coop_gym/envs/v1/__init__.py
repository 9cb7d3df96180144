"""Version 1 of the environments: the dynamics of version 0, presented for learners."""
