"""Carries a run from its last checkpoint to its summary."""

import time
import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..errors import InputError
from ..scenario.network import check_price
from ..simulation.runner import check_bidders
from ..traffic.params import first_gop
from .agent_names import RELEASED_STEPS
from .assessment import Assessment, Assessor, shared_reference
from .board import Board
from .checkpoint import restore, save_checkpoint
from .options import constructor_arguments, resolve_options
from .registry import agent_digest, own_code
from .runs import SUMMARY_FILE, Run
from .summary import Summary, simulated_episodes

# A curve has a point each time that the slots triple, from a small share of the steps, and then even ones.
FIRST_POINT, EVEN_POINTS = 300, 5
RELEASED_POINTS = 3000, 10  # of a run from before format 3, whose sweep has curves with those points
CHECKPOINT_SECONDS = 10


class Training:
    """Making one checks the run's settings and loads its checkpoint, and writes nothing."""

    def __init__(self, run: Run) -> None:
        settings = run.settings.resolved()
        own = own_code(run.scenario, settings.allocation)
        self._episodes = simulated_episodes(settings.episodes, len(run.scenario.users))
        if settings.price is not None:
            check_price(settings.price)
        for user, each in enumerate(run.scenario.users):
            if each.video:
                first_gop(run.scenario, user)  # A bad offset would otherwise show only when PSNR is measured.
        self.run = replace(run, settings=settings)
        self.trainer, history = restore(run)
        check_bidders(self.trainer.policies(), settings.allocation)
        self.reference = shared_reference(run.scenario)
        self.curve: list[dict[str, Any]] = history["curve"] if history else []
        self._seconds: float = history["seconds"] if history else 0.0
        self.steps = self._plan_steps()
        self._saved_slots = self.trainer.slots
        if self.trainer.slots > self.steps:
            raise InputError(f"{run.folder} has already run {self.trainer.slots:,} slots, more than --steps")
        code = settings.agent_code if self.trainer.slots else []
        if self.trainer.slots < self.steps or not code:
            code = sorted({*code, agent_digest(type(self.trainer.agents[0]))})
        self.run = self.run.with_settings(agent_code=code, steps=self.steps or settings.steps)
        for message in run.changed_code(own):
            warnings.warn(message, stacklevel=1)
        for name, digest in ((f"{part}_code", digest) for part, digest in own.items()):
            self.run = self.run.with_settings(**{name: sorted({*getattr(settings, name), digest})})

    def _plan_steps(self) -> int:
        """An agent that does not learn needs no experience, once its price is known."""
        settings, trainer = self.run.settings, self.trainer
        agent = trainer.agents[0]
        if trainer.planned or (not agent.learns and settings.price is not None):
            return 0
        # The expert plans at every step, too slowly for the AP to adapt a price to it.
        known = self.reference.optimum or self.run.scenario.movement
        if not agent.learns and (known or settings.agent == self.reference.expert_name):
            trainer.fix_price(self.reference.price)
            return 0
        released = RELEASED_STEPS.get(settings.agent) if settings.options is None else None
        return settings.steps or released or agent.default_steps

    def finish(self, proceed: Callable[[], bool] = lambda: True) -> Summary | None:
        """Train, and return the summary. If `proceed` says no between rounds, save and return None."""
        run, trainer = self.run, self.trainer
        run.save_settings()
        for leftover in run.folder.glob(".partial-*.*"):
            leftover.unlink(missing_ok=True)
        settings = run.settings
        assessor = Assessor(
            self.reference,
            settings.allocation,
            settings.seed,
            settings.price,
            self._episodes,
            settings.baselines,
        )
        board = Board(run.folder, assessor, keep_until=self._last_point)
        due = time.monotonic() + CHECKPOINT_SECONDS
        while trainer.slots < self.steps:
            if not proceed():
                self._save(compress=False)
                return None
            started = time.monotonic()
            trainer.advance(self.steps)
            self._seconds += time.monotonic() - started
            if self._next_point <= trainer.slots < self.steps:
                self._record(board, assessor.assess(trainer.policies(), trainer.price, quick=True))
            if (now := time.monotonic()) > due:
                self._save(compress=False)
                due = now + max(CHECKPOINT_SECONDS, 20 * (time.monotonic() - now))  # rarer if it is large
        proceed()
        if trainer.slots > self._saved_slots:  # Scoring can take long, and can fail.
            self._save(compress=False)
        plain = not constructor_arguments(settings.agent, settings.options)
        priority = trainer.agents[0].actions == "priority"
        final = assessor.assess(
            trainer.policies(), trainer.price, agent=settings.agent if plain else None, priority=priority
        )
        results = assessor.summarise(final)
        if self._last_point < trainer.slots:
            self._record(board, final)
        self._save(compress=True)
        results["options"] = resolve_options(settings.agent, settings.options)
        progress = {"steps": trainer.slots, "seconds": self._seconds, "curve": self.curve}
        summary = Summary.model_validate(run.labels | results | progress)
        run.save_summary(summary)
        return summary

    @property
    def _last_point(self) -> int:
        return self.curve[-1]["slots"] if self.curve else -1

    @property
    def _next_point(self) -> int:
        first, even = (FIRST_POINT, EVEN_POINTS) if self.run.settings.episodes else RELEASED_POINTS
        return min(max(3 * self._last_point, self.steps // first), self._last_point + self.steps // even)

    def _record(self, board: Board, now: Assessment) -> None:
        slots = self.trainer.slots
        # A learner in Python would be slowed by planning beside it, and its time is reported.
        board.log(slots, now, wait=slots == self.steps or not self.trainer.agents[0].releases_gil)
        settings = self.run.settings
        if slots == self.steps and settings.baselines and settings.agent != self.reference.expert_name:
            board.draw_policies(slots, self.trainer.policies(), self.trainer.price)
        self.curve.append(
            {
                "slots": slots,
                "seconds": self._seconds,
                "price": now.price,
                "return": now.networks.own["network"]["return"],
                "scores": [user["score"] for user in now.scores],
                "myopic_scores": [user["myopic_score"] for user in now.scores],
                "score_intervals": [user["score_interval"] for user in now.scores],
            }
        )

    def _save(self, compress: bool) -> None:
        if self.trainer.slots > self._saved_slots:  # Until now, an earlier summary was still true.
            (self.run.folder / SUMMARY_FILE).unlink(missing_ok=True)
        save_checkpoint(self.run, self.trainer, {"curve": self.curve, "seconds": self._seconds}, compress)
