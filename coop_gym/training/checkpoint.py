"""Saving a trainer into a run's folder, and getting it back."""

from typing import Any

from ..errors import InputError
from ..files.archive import read_archive, write_archive
from .options import constructor_arguments
from .registry import agent_class
from .runs import CHECKPOINT_FILE, FORMAT, Run
from .trainer import Trainer

_KIND = "checkpoint"


def save_checkpoint(run: Run, trainer: Trainer, history: dict[str, Any], compress: bool) -> None:
    header = {"agent": run.settings.agent, "history": history}
    write_archive(run.folder / CHECKPOINT_FILE, _KIND, FORMAT, header, trainer.save(), compress)


def new_trainer(run: Run) -> Trainer:
    settings = run.settings
    options = constructor_arguments(settings.agent, settings.options)
    kind, rules = agent_class(settings.agent), settings.model_dump(include={"allocation", "learn_under"})
    return Trainer(run.scenario, kind, settings.seed, settings.price, options, **rules)


def restore(run: Run) -> tuple[Trainer, dict[str, Any] | None]:
    """The run's trainer, and the history saved with it. That is None before the first checkpoint."""
    settings, path = run.settings, run.folder / CHECKPOINT_FILE
    trainer = new_trainer(run)
    if not path.exists():
        return trainer, None
    header, arrays = read_archive(path, _KIND, FORMAT)
    try:
        if header["agent"] != settings.agent:
            raise InputError(f"{path} is of the agent {header['agent']}, not {settings.agent}")
        trainer.load(arrays)
        return trainer, header["history"]
    except InputError:
        raise
    except (KeyError, ValueError, IndexError) as error:
        raise InputError(f"{path} does not fit the run's agent and scenario: {error}") from error
