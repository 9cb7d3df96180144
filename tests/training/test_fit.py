from coop_gym import load_scenario, override
from coop_gym.training.fit import link_load, stream_warnings


def test_a_layered_stream_fits_if_its_base_layer_does():
    def on_link(rate):
        rates = {"bits_per_symbol": [rate], "probability": [1.0]}
        return override(
            load_scenario(), {"users": [{"video": "foreman-layered", "window": 3, "rates": rates}]}
        )

    narrow, starved, figures = on_link(0.6), on_link(0.1), [{"on_time_share": 0.5}]
    assert link_load(narrow, 0) > 1
    assert stream_warnings(narrow, figures) == []
    assert "does not fit" in stream_warnings(starved, figures)[0]
