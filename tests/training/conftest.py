import pytest

from coop_gym.training import summary


@pytest.fixture
def few_episodes(monkeypatch):
    """For tests that do not need precise network figures."""
    monkeypatch.setattr(summary, "EFFORT", 90)
    monkeypatch.setattr(summary, "QUICK_EFFORT", 16)
