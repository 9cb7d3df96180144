import pytest

from coop_gym.training import board, summary


@pytest.fixture
def few_episodes(monkeypatch):
    """For tests that need neither precise network figures nor pictures."""
    monkeypatch.setattr(board, "_MOST_PICTURES", 0)
    monkeypatch.setattr(summary, "EFFORT", 90)
    monkeypatch.setattr(summary, "QUICK_EFFORT", 16)
