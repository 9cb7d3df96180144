"""Carries a run from its last checkpoint to its summary."""

import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from ..coordinator.allocation import check_allocation
from ..errors import InputError
from ..files.atomic import write_json
from ..scenario.network import check_price
from ..scoring.reference import Reference
from ..simulation.rollout import check_bidders
from ..traffic.params import first_gop
from .board import Board
from .checkpoint import restore, save_checkpoint
from .runs import FORMAT, SUMMARY_FILE, Run
from .summary import Assessor

EVEN_POINTS = 10  # on the learning curve; earlier ones come each time the slots triple
EARLY_PICTURE = 5  # the point at which the policies are first drawn; they are again at the end
CHECKPOINT_SECONDS = 10
QUICK_EFFORT = 300  # for the points before the last


class Training:
    """Making one checks the run's settings and loads its checkpoint, and writes nothing."""

    def __init__(self, run: Run) -> None:
        settings = run.settings.resolved()
        check_allocation(settings.allocation)
        if settings.price is not None:
            check_price(settings.price)
        for user, own in enumerate(run.scenario.users):
            if own.video:
                first_gop(run.scenario, user)  # A bad offset would otherwise show only when PSNR is measured.
        self.run = replace(run, settings=settings)
        self.trainer, history = restore(run)
        check_bidders(self.trainer.policies(), settings.allocation)
        self.reference = Reference(run.scenario)
        self.curve: list[dict[str, Any]] = history["curve"] if history else []
        self._seconds: float = history["seconds"] if history else 0.0
        agent = self.trainer.agents[0]
        self.steps = settings.steps or agent.default_steps
        if not agent.learns and (settings.price is not None or self.reference.optimum):
            self.steps = 0
            if settings.price is None and self.reference.optimum:
                self.trainer.fix_price(self.reference.optimum.price)
        if self.trainer.slots > self.steps:
            raise InputError(f"{run.folder} has already run {self.trainer.slots:,} slots, more than --steps")

    def finish(self, proceed: Callable[[], bool] = lambda: True) -> dict[str, Any] | None:
        """Train, and return the summary. If `proceed` says no between rounds, save and return None."""
        run, trainer = self.run, self.trainer
        run.save_settings()
        (run.folder / SUMMARY_FILE).unlink(missing_ok=True)
        for leftover in run.folder.rglob(".partial-*"):
            leftover.unlink()
        board = Board(run.folder, self.reference, keep_until=self._last_point)
        setting = self.reference, run.settings.allocation, run.settings.seed, run.settings.price
        quick, final = Assessor(*setting, effort=QUICK_EFFORT), Assessor(*setting)
        due = time.monotonic() + CHECKPOINT_SECONDS
        while trainer.slots < self.steps:
            if not proceed():
                self._save(compress=False)
                return None
            started = time.monotonic()
            trainer.advance(self.steps)
            self._seconds += time.monotonic() - started
            if self._next_point <= trainer.slots < self.steps:
                results = quick.assess(trainer.policies(), trainer.price)
                self._record(
                    board, results, *(quick if self.reference.refusal else final).references(trainer.price)
                )
            if (now := time.monotonic()) > due:
                self._save(compress=False)
                due = now + max(CHECKPOINT_SECONDS, 20 * (time.monotonic() - now))  # rarer if it is large
        proceed()
        results = final.summarise(trainer.policies(), trainer.price)
        if self._last_point < trainer.slots:
            self._record(board, results, *final.references(trainer.price))
        self._save(compress=True)
        labels = run.settings.model_dump(include={"agent", "scenario", "seed"})
        progress = {"steps": trainer.slots, "seconds": self._seconds}
        summary = {"format": FORMAT, **labels, **progress, **results, "curve": self.curve}
        write_json(run.folder / SUMMARY_FILE, summary)
        return summary

    @property
    def _last_point(self) -> int:
        return self.curve[-1]["slots"] if self.curve else -1

    @property
    def _next_point(self) -> int:
        return min(
            max(3 * self._last_point, self.steps // 3000), self._last_point + self.steps // EVEN_POINTS
        )

    def _record(
        self, board: Board, results: dict[str, Any], myopic: dict[str, Any], optimal: dict[str, Any] | None
    ) -> None:
        slots = self.trainer.slots
        board.log(slots, results, myopic, optimal)
        if slots == self.steps or len(self.curve) == EARLY_PICTURE:
            board.draw_policies(slots, self.trainer.policies(), self.trainer.price)
        self.curve.append(
            {
                "slots": slots,
                "seconds": self._seconds,
                "price": results["price"],
                "return": results["network"]["return"],
                "scores": [user["score"] for user in results["users"]],
                "myopic_scores": [user["myopic_score"] for user in results["users"]],
            }
        )

    def _save(self, compress: bool) -> None:
        save_checkpoint(self.run, self.trainer, {"curve": self.curve, "seconds": self._seconds}, compress)
