"""The HParams tab, as TensorBoard's own backend serves it."""

import json

import pytest
from support import TWO_USERS
from tensorboard.backend.event_processing.data_provider import MultiplexerDataProvider
from tensorboard.backend.event_processing.plugin_event_multiplexer import EventMultiplexer
from tensorboard.plugins.base_plugin import TBContext
from tensorboard.plugins.hparams.hparams_plugin import HParamsPlugin
from tensorboard.plugins.hparams.summary_v2 import hparams_pb
from werkzeug.test import Client

from coop_gym.studies.sweep.hparams import log_hparams
from coop_gym.training.events import EventLog

pytestmark = pytest.mark.usefixtures("few_episodes")


def open_board(logdir):
    """A function that gives the rows as they stand, sorted by a column."""
    runs = EventMultiplexer()
    plugin = HParamsPlugin(TBContext(data_provider=MultiplexerDataProvider(runs, str(logdir))))
    client = Client(plugin.get_plugin_apps()["/session_groups"])

    def rows(column):
        runs.AddRunsFromDirectory(str(logdir)).Reload()
        order = [{"hparam": column, "order": "ORDER_ASC"}]
        request = {"allowedStatuses": ["STATUS_UNKNOWN"], "colParams": order, "sliceSize": 99}
        groups = json.loads(client.post(data=json.dumps(request)).text)["sessionGroups"]
        assert all(len(group["sessions"]) == 1 and group["metricValues"] for group in groups)
        return [group["hparams"] for group in groups]

    return rows


def test_an_extended_run_shows_its_latest_row_and_every_column_sorts(cli, tmp_path):
    def train(name, *flags):
        assert cli("train", "--scenario", TWO_USERS, "--out", tmp_path / name, *flags).code == 0

    running = open_board(tmp_path)
    train("a", "--agent", "pds", "--steps", 20)
    assert [row["steps"] for row in running("steps")] == [20]
    train("a", "--resume", "--steps", 40)
    train("b", "--agent", "edf", "--price", 10)
    train("c", "--agent", "edf", "--price", 5)
    # As an earlier release logged it, with a price as text. A sweep logs each finished cell again.
    EventLog(tmp_path / "c" / "hparams").add(0, hparams_pb({"price": "5.0"}, trial_id="c"))
    log_hparams(tmp_path / "c")
    for rows in (running, open_board(tmp_path)):
        assert [row["steps"] for row in rows("steps")] == [0, 0, 40]
        assert [row.get("price") for row in rows("price")] == [5, 10, None]
    assert all(len(rows(column)) == 3 for column in {name for row in rows("steps") for name in row})


def test_runs_whose_folders_end_alike_have_a_row_each(cli, tmp_path):
    for agent in ("myopic", "random"):
        cli("train", "--scenario", TWO_USERS, "--agent", agent, "--seed", 3, "--out", tmp_path / agent / "3")
    assert [row["agent"] for row in open_board(tmp_path)("agent")] == ["myopic", "random"]
