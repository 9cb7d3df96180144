"""The run folder of an outside learner, which `Record` writes. It has no checkpoint.

scenario-1/, ...         each further scenario that the learner was evaluated on
summary.json             an entry in `users` for each task, written again by each evaluation
learned/, evaluated/     TensorBoard events: what it played, and what `evaluate` found
"""

import re
import time
from collections.abc import Iterable, Mapping, Sequence
from contextlib import ExitStack
from functools import cache
from pathlib import Path
from statistics import fmean

from ..errors import InputError
from ..files.atomic import write_json
from ..files.output import check_output_folder
from ..scenario import Scenario
from ..scenario.store import save_scenario
from ..scoring.exact import Score
from ..scoring.gauges import Reading
from .board import OVERVIEW, Scalars
from .events import EventLog
from .networks import Results
from .runs import FORMAT, OUTSIDE, SUMMARY_FILE, RunSettings, claimed, is_unused
from .split_charts import log_split
from .summary import score_figures

_NUMBERED = re.compile(r"(.*?)(?:[-_ .]*(seed)[-_= ]?|[-_ ]|^)(\d+)", re.IGNORECASE)


def scenario_folder(run: Path, number: int) -> Path:
    return run / f"scenario-{number}" if number else run


class Recording:
    """It holds the folder's lock until it is closed. `scenarios` has a label for each, in order."""

    def __init__(self, folder: Path, name: str | None, scenarios: Sequence[tuple[str, Scenario]]) -> None:
        check_output_folder(folder, flag="the folder")
        if not is_unused(folder):
            raise InputError(
                f"{folder} is in use. Give each run a folder of its own, and record many copies by wrapping "
                "the vector environment from gymnasium.make_vec"
            )
        folder = folder.absolute()  # The program may change its directory.
        self._name, self._scenarios, self._listed = name, list(scenarios), len(scenarios) > 1
        agent, seed = _identity(folder, name, None)
        settings = RunSettings(agent=agent, scenario=scenarios[0][0], seed=seed, learn_under=OUTSIDE)
        self._lock = ExitStack()
        self._run = self._lock.enter_context(claimed(folder, settings, scenarios[0][1]))
        self._log = cache(lambda line: EventLog(folder / line))
        self._seeded, self._started = False, time.monotonic()
        self._totals: dict[str, float] = {}  # each line's cumulative regret
        self._users: set[str] = set()
        self._entries: dict[tuple, Results] = {}

    def close(self) -> None:
        self._lock.close()

    def note_seed(self, seed: int) -> None:
        """The first one tells this run from the learner's others."""
        if not self._seeded:
            agent, seed = _identity(self._run.folder, self._name, seed)
            self._seeded, self._run = True, self._run.with_settings(agent=agent, seed=seed)
            self._run.save_settings()

    def log_play(self, step: int, readings: Mapping[tuple[int, int], Reading]) -> None:
        """`readings` are by scenario and user, of the slots since the last point."""
        exact = all(own.exact for own in readings.values())
        expert = "mpc" if any(own.expert == "mpc" for own in readings.values()) else "optimal"
        for line in ("learned", "myopic", expert):
            values: Scalars = {}
            for place, own in readings.items():
                mine = {"learned": own.learned, "myopic": own.myopic}.get(line, own.best)
                mark, who = "" if own.exact else "sampled_", self._who(*place)
                self._users.add(who)
                values |= {f"{mark}score/{who}": mine.score, f"{mark}regret/{who}": mine.regret}
                self._totals[line] = self._totals.get(line, 0.0) + mine.total
            mark, price = "" if exact else "sampled_", fmean(own.price for own in readings.values())
            values |= _overview((value for tag, value in values.items() if "score/" in tag), mark, price)
            self._log(line).scalars(
                step, values | {f"{OVERVIEW}/8_{mark}cumulative_regret": self._totals[line]}
            )

    def log_evaluation(
        self, step: int, scenario: tuple[str, Scenario], task: Results, score: Score, started: float
    ) -> None:
        """`task` has the `user`, `price` and `setting`, and what was measured beside the score."""
        number, figures = self._number(*scenario), score_figures(score)
        key, seconds = (
            (number, task["user"], task["price"], task["setting"], score.exact),
            started - self._started,
        )
        scores = {"scores": [figures["score"]], "score_intervals": [figures["score_interval"]]}
        curve = [own for own in self._entries.get(key, {}).get("curve", []) if own["slots"] < step]
        curve.append({"slots": step, "seconds": seconds, **scores})
        labels = {"scenario": number, "scenario_name": self._scenarios[number][0], "exact": score.exact}
        self._entries[key] = entry = labels | task | figures | {"curve": curve}
        run = self._run.settings.model_dump(include={"agent", "scenario", "seed", "learn_under"})
        progress = {"steps": step, "seconds": seconds, "users": list(self._entries.values())}
        write_json(self._run.folder / SUMMARY_FILE, {"format": FORMAT, **run, **progress})
        self._chart(step, entry, score)
        self._started += time.monotonic() - started  # which was no time of training

    def _chart(self, step: int, entry: Results, score: Score) -> None:
        who, log = self._who(entry["scenario"], entry["user"]), self._log("evaluated")
        values = {f"{tag}/{who}": entry[tag] for tag in ("score", "regret")}
        values |= {f"{tag}_alone/{who}": entry[tag] for tag in ("psnr_db", "airtime", "energy")}
        if score.interval and not score.exact:
            low, high = score.interval
            values |= {f"sampled_score/{who}_at_least": low, f"sampled_score/{who}_at_most": high}
        self._users.add(who)
        if len(self._users) == 1:  # Otherwise one user's score is not the mean.
            values |= _overview([entry["score"]], "", entry["price"])
        log.scalars(step, values)
        log_split(log, step, entry["regret_split"], who)

    def _number(self, label: str, scenario: Scenario) -> int:
        """The scenario's place among the run's, with its files stored."""
        known = [own for _, own in self._scenarios]
        number = known.index(scenario) if scenario in known else len(known)
        if number == len(known):
            self._scenarios.append((label, scenario))
        if not (folder := scenario_folder(self._run.folder, number)).exists():
            save_scenario(scenario, folder)
        return number

    def _who(self, scenario: int, user: int) -> str:
        return f"scenario_{scenario}_user_{user}" if scenario or self._listed else f"user_{user}"


def _overview(scores: Iterable[float | None], mark: str, price: float) -> Scalars:
    values: Scalars = {f"{OVERVIEW}/7_price": price, "price": price}
    if known := [score for score in scores if score is not None]:
        values |= {
            f"{OVERVIEW}/1_{mark}mean_score": fmean(known),
            f"{OVERVIEW}/2_{mark}lowest_score": min(known),
        }
    return values


def _identity(folder: Path, name: str | None, seed: int | None) -> tuple[str, int]:
    """The learner's name and the run's seed. Both `ppo-seed3` and `ppo/3` are seed 3 of `ppo`.

    A bare number that is not the environment's seed stays in the name: `dqn-64` may be a network's width.
    """
    stem = folder.name
    found = _NUMBERED.fullmatch(stem)
    if found and (found[2] or seed == int(found[3]) or (seed is None and not found[1])):
        stem, seed = found[1] or folder.parent.name, int(found[3])
    return name or stem, seed or 0
