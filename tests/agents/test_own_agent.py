"""What the trainer asks of a user's own agent: bids, options, and saving."""

import numpy as np
import pytest
from support import ROOT, TWO_USERS

from coop_gym import Agent, InputError

from .helpers import network_return, trained


class Idle(Agent):
    def act(self, observation, mask):
        return 0


@pytest.mark.parametrize("actions", ["priority", "schedule"])
def test_an_own_bid_wins_what_the_same_built_in_bid_wins(actions):
    learned = trained(TWO_USERS, "qlearning", 20_000, 6.0)

    class Copycat(Idle):
        def bid(self, observation, mask):
            return list(learned.agents[self.task.user].bid(observation, mask))

    Copycat.actions = actions
    expected = network_return(TWO_USERS, learned, "auction")
    assert network_return(TWO_USERS, trained(TWO_USERS, Copycat, 0), "auction") == expected > 0


def test_outside_the_auction_a_bidder_requests_what_it_acts():
    class Boaster(Idle):
        def bid(self, observation, mask):
            return 100 * np.arange(mask.sum())

    assert network_return(TWO_USERS, trained(TWO_USERS, Boaster, 0)) == 0


@pytest.mark.parametrize(
    ("bid", "cause"),
    [
        (lambda mask: np.full(mask.sum(), np.nan), "not finite: nan for 0 packets"),
        (lambda mask: np.append(np.zeros(mask.sum() - 1), -np.inf), "not finite: -inf"),
        (lambda mask: np.zeros(len(mask)), "wrong length"),
        (lambda mask: [], "wrong length"),
        (lambda mask: 1.0, "list of numbers"),
        (lambda mask: None, "list of numbers"),
        (lambda mask: [0, [1, 2]], "list of numbers"),
    ],
)
def test_a_bad_bid_is_refused_by_name(bid, cause):
    class Careless(Idle):
        def bid(self, observation, mask):
            return bid(mask)

    with pytest.raises(InputError, match=f"Careless.bid .*{cause}"):
        network_return(TWO_USERS, trained(TWO_USERS, Careless, 0), "auction")


def test_the_example_learns_to_bid(monkeypatch):
    monkeypatch.syspath_prepend(ROOT)
    bidder = trained(TWO_USERS, "examples.own_bidder:Bidder", 4000)
    assert network_return(TWO_USERS, bidder, "auction") > network_return(
        TWO_USERS, trained(TWO_USERS, "random", 0)
    )


class Saves(Idle):
    count = 0

    def update(self, *slot):
        self.count += 1

    def save(self):
        return {"count": np.array(self.count)}


class Loads(Idle):
    def load(self, arrays):
        self.count = arrays["count"]


class Forgets(Saves):
    def load(self, arrays):
        pass


@pytest.mark.parametrize(("kind", "lacks"), [(Saves, "load"), (Loads, "save")])
def test_half_of_saving_warns_at_once_and_never_opens_blank(kind, lacks):
    with pytest.warns(UserWarning, match=f"no `{lacks}`"):
        saved = trained(TWO_USERS, kind, 5).save()
    with pytest.raises(InputError, match=f"no `{lacks}`"):
        trained(TWO_USERS, kind, 0).load(saved)


def test_a_load_that_restores_nothing_is_refused_and_the_run_opens_once_it_does():
    class Mended(Saves, Loads):
        pass

    saved, mended = trained(TWO_USERS, Forgets, 5).save(), trained(TWO_USERS, Mended, 0)
    with pytest.raises(InputError, match="restored nothing"):
        trained(TWO_USERS, Forgets, 0).load(saved)
    mended.load(saved)
    assert mended.agents[0].count == 5


@pytest.mark.parametrize(
    ("agent", "name", "value"),
    [
        ("qlearning", "epsilon", 1.5),
        ("qlearning", "epsilon", float("nan")),
        ("qlearning", "greedy_every", 2.5),
        ("qlearning", "share_rates", "no"),
        ("pds", "probe_every", 0),
        ("pds", "step_delay", True),
    ],
)
def test_a_bad_option_is_refused_by_name(agent, name, value):
    with pytest.raises(InputError, match=f"option {name} must be"):
        trained(TWO_USERS, agent, 0, options={name: value})
