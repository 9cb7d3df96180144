"""One link at one moment: where the nodes stand, path loss and fading."""
