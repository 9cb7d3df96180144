"""What relays save of a blocked user's video, for docs/own.md: `python -m benchmarks.blockage`."""

import argparse
from collections.abc import Callable, Iterator

import numpy as np
from matplotlib.figure import Figure
from scipy import stats

from benchmarks.published import FOLDER, publish
from coop_gym import load_scenario, override
from coop_gym.files.atomic import replacing
from coop_gym.mdp.exact.model import user_models
from coop_gym.mdp.network.dual import minimise_dual
from coop_gym.palette import BLUE, VERMILION
from coop_gym.simulation.measure import watch_videos
from examples.own_fading import Blockage

USER, SEED = 1, 0  # the user at 45 m, whose direct link is good while nothing blocks it
SECONDS = (0.1, 0.3, 1, 3, 10)
SETTINGS = {"alone": "The user alone", "shared": "Three users, under the paper's AP"}
PSNR, FROZEN = 0, 1
PICTURE = FOLDER.parent / "images" / "blockage.png"
LINES = [(True, "relays", BLUE, "o", "--"), (False, "no relays", VERMILION, "s", ":")]

# By setting and whether relays help: (cases, 2, episodes), where the first case has no blockage.
Played = dict[tuple[str, bool], np.ndarray]


def play(setting: str, relays: bool, seconds: float | None, episodes: int) -> np.ndarray:
    """(2, episodes): the user's PSNR, and its frozen frames in percent. All of a setting share one luck."""
    cell = load_scenario("homogeneous")
    users, user = ([cell.users[USER]], 0) if setting == "alone" else (cell.users, USER)
    blockage = Blockage(seconds, user=user) if seconds else Blockage(share=0, user=user)
    scenario = override(cell, {"users": users, "phy.fading": blockage, "phy.cooperation": relays})
    policies = [solution.policy() for solution in minimise_dual(user_models(scenario)).solutions]
    viewing = watch_videos(scenario, policies, "proportional", episodes, SEED, live=True)[user]
    assert viewing
    return np.array([viewing.psnr.mean(axis=1), 100 * (viewing.layers == 0).mean(axis=1)])


def estimate(statistic: Callable[..., np.ndarray], *samples: np.ndarray) -> tuple[float, float, float]:
    """The statistic and its 95% interval, from a bootstrap that keeps each episode's samples together."""
    rng = np.random.default_rng(SEED)
    found = stats.bootstrap(
        samples, statistic, paired=True, n_resamples=2000, method="percentile", random_state=rng
    )
    return float(statistic(*samples, axis=-1)), *found.confidence_interval


def saved(loss_with: np.ndarray, loss_without: np.ndarray, axis: int) -> np.ndarray:
    return 100 * (1 - loss_with.mean(axis) / loss_without.mean(axis))


def shown(figures: tuple[float, float, float]) -> str:
    return "{:.1f} ({:.1f} to {:.1f})".format(*figures)


def rows(setting: str, played: Played) -> Iterator[list[object]]:
    both = played[setting, True], played[setting, False]
    for case, seconds in enumerate(["never blocked", *SECONDS]):
        means = [estimate(np.mean, own[case, measure]) for measure in (PSNR, FROZEN) for own in both]
        losses = (own[0, PSNR] - own[case, PSNR] for own in both)
        yield [setting, seconds, *map(shown, means), shown(estimate(saved, *losses)) if case else ""]


def draw(played: Played) -> None:
    figure = Figure(figsize=(8, 3.4), dpi=130, layout="constrained")
    for axes, (setting, title) in zip(figure.subplots(1, 2, sharey=True), SETTINGS.items(), strict=True):
        for relays, name, colour, marker, dashes in LINES:
            clear, *blocked = played[setting, relays][:, PSNR]
            mean, low, high = np.transpose([estimate(np.mean, each) for each in blocked])
            bars = [mean - low, high - mean]
            axes.errorbar(
                SECONDS, mean, bars, color=colour, marker=marker, markersize=4, capsize=3, label=name
            )
            axes.axhline(clear.mean(), color=colour, linestyle=dashes, label=f"{name}, never blocked")
        axes.set(title=title, xscale="log", xlabel="mean length of a blockage (s)", ylabel="PSNR (dB)")
        axes.set_xticks(SECONDS, map(str, SECONDS))
        axes.label_outer()
    figure.legend(*axes.get_legend_handles_labels(), loc="outside lower center", ncols=4, frameon=False)
    with replacing(PICTURE) as partial:
        figure.savefig(partial, format="png")


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--episodes", type=int, default=2000, help="passes through the 10 s of video")
    episodes = parser.parse_args().episodes
    played = {
        (setting, relays): np.array(
            [play(setting, relays, seconds, episodes) for seconds in (None, *SECONDS)]
        )
        for setting in SETTINGS
        for relays in (True, False)
    }
    figures = [f"{what}, {line[1]}" for what in ("PSNR (dB)", "Frozen frames (%)") for line in LINES]
    headers = ["Setting", "Mean blockage (s)", *figures, "PSNR loss that relays save (%)"]
    publish("blockage", headers, (row for setting in SETTINGS for row in rows(setting, played)), keys=2)
    draw(played)


if __name__ == "__main__":
    main()
