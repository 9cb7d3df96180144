def draw(channel, rng, slots, user=None):
    """The first slot of that many episodes: (slots, users), or (slots,) for one user."""
    outcomes = channel.process(slots, user).draw(rng, 1).at(0)
    return outcomes if user is None else outcomes.at((slice(None), 0))
