"""Freezes, delay and percentiles of PSNR, on short sequences worked out by hand."""

import numpy as np
import pytest
from scipy import stats

from coop_gym.video import Profile
from coop_gym.video.viewing import Viewing, psnr_percentiles, viewer_figures

X = np.nan  # did not arrive


def plain(**changes):
    """Three GOPs of IBPB at 10 Hz. A picture has 40 dB, less 1 for each frame that it is old. Grey has 10."""
    psnr = np.broadcast_to(40.0 - np.arange(12), (3, 4, 12))
    given = {"psnr": psnr, "grey_psnr": np.full((3, 4), 10.0)} | changes
    return Profile("IBPB", 10, np.ones((3, 4), int), np.ones(4), **given)


DELAYS = np.array(
    [
        # The second P is lost, and with it both its B frames. Then the very last B is lost.
        [[0.1, 0.1, 0.1, 0.1], [0.2, 0.2, X, 0.2], [0.1, 0.1, 0.1, X], [0.9, X, X, X]],
        # The first I is lost, so the whole first GOP is grey.
        [[X, X, X, X], [0.3, 0.1, 0.1, 0.1], [0.1, 0.1, 0.1, 0.1], [0.9, X, X, X]],
    ]
)
SHOWN = [[40, 40, 40, 40, 40, 39, 38, 37, 40, 40, 40, 39], [10] * 4 + [40] * 8]


def test_frames():
    viewing = Viewing.of(plain(), DELAYS)
    found, means = viewer_figures(viewing), np.mean(SHOWN, axis=1)
    assert viewing.psnr.tolist() == SHOWN
    assert found.pop("psnr_db_interval") == pytest.approx(stats.ttest_1samp(means, 0).confidence_interval())
    assert found == pytest.approx(
        {
            "psnr_db": (473 + 360) / 24,
            "psnr_db_se": (473 - 360) / 24,
            "psnr_db_p5": 10,
            "frozen_share": 8 / 24,
            "freezes_per_minute": 3 / (2.4 / 60),  # One that ends an episode does not join the next one's.
            "freeze_seconds": (0.3 + 0.1 + 0.4) / 3,
            "delay_seconds": (1.3 + 1.0) / 18,  # The I frame after the last GOP is not shown.
        }
    )


def test_layers():
    """GOPs of two frames at 4 Hz, with 30 dB from the base layer and 36 from both. A freeze has 20."""
    table = np.broadcast_to([[30.0, 36], [20, 20], [20, 20], [20, 20]], (4, 2, 4, 2))
    profile = Profile(
        "IP", 4, np.ones((4, 2), int), np.ones(2), grey_psnr=np.full((4, 2), 10.0), layer_psnr=table
    )
    # Both layers; the base alone; the upper layer without its base; nothing.
    viewing = Viewing.of(profile, np.array([[[1, 2], [1, X], [X, 4], [X, X], [X, X]]] * 2))
    found = viewer_figures(viewing)
    assert viewing.psnr[0].tolist() == [36, 36, 30, 30, 20, 20, 20, 20]
    expected = {"frozen_share": 0.5, "freezes_per_minute": 30, "freeze_seconds": 1, "delay_seconds": 2}
    assert {name: found[name] for name in expected} == pytest.approx(expected)


def test_all_or_nothing_arrives():
    whole, none = (viewer_figures(Viewing.of(plain(), np.full((2, 4, 4), delay))) for delay in (0.1, X))
    names = "frozen_share", "freezes_per_minute", "freeze_seconds", "delay_seconds", "psnr_db_p5"
    assert [whole[name] for name in names] == pytest.approx([0, 0, 0, 0.1, 40])
    assert [none[name] for name in names] == [1, 50, 1.2, None, 10]


def test_a_trace_has_freezes_but_no_psnr():
    viewing = Viewing.of(plain(psnr=None, grey_psnr=None), DELAYS)
    found = viewer_figures(viewing)
    assert found["frozen_share"] == pytest.approx(1 / 3)
    assert found["psnr_db"] is found["psnr_db_p5"] is psnr_percentiles([viewing]) is None


def test_percentiles_are_over_the_frames_of_all_users():
    viewings = [Viewing.of(plain(), DELAYS), Viewing.of(plain(), np.zeros((2, 4, 4)))]
    expected = np.percentile([*np.ravel(SHOWN), *[40] * 24], range(101))
    assert psnr_percentiles(viewings) == pytest.approx(expected, abs=1e-3)
    assert psnr_percentiles([*viewings, None]) is None
