"""What an agent is shown: one object for each kind of observation."""
