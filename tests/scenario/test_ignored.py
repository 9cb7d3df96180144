"""The warnings of settings that have no effect. project/test_no_setting_is_ignored.py tries every field."""

import warnings

import pytest

from coop_gym.scenario import Scenario, load_scenario, override, preset_names

OWN_RATES = [{"rates": {"bits_per_symbol": [2], "probability": [1]}, "video": "foreman"}]
LISTED = [{"route": [[0, 90, 0], [9, 50, 0]], "video": "foreman"}]


def warned(make, *arguments, **fields):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        make(*arguments, **fields)
    return [str(each.message) for each in caught]


def test_one_warning_names_all_the_settings_that_one_cause_leaves_without_effect():
    expected = [
        "phy.shadowing_db, phy.shadowing_distance and phy.mcs have no effect, "
        "since every user has its own rates"
    ]
    assert warned(load_scenario, {"base": "wifi", "users": OWN_RATES}) == expected
    assert warned(override, load_scenario("wifi"), {"users": OWN_RATES}) == expected
    assert warned(Scenario, users=LISTED, cell={"radius": 60, "routes": [[0, 40, 0]]}) == [
        "cell.radius has no effect, since no node is placed or moved at random"
    ]


def test_a_changed_copy_warns_only_of_what_the_change_brought_about():
    with pytest.warns(UserWarning, match="phy.snr_db has no effect"):
        scenario = Scenario(users=OWN_RATES, phy={"snr_db": 3})
    assert not warned(override, scenario, {"discount": 0.5})
    assert not warned(override, scenario, {"phy.snr_db": 10})
    assert len(warned(override, scenario, {"phy.snr_db": 4})) == 1


def test_switching_cooperation_off_keeps_its_settings_in_silence_until_one_is_changed():
    walking = override(load_scenario("walking"), {"phy.xi": 0.3})
    assert not warned(override, walking, {"phy.cooperation": False})
    assert not warned(load_scenario, {"base": "walking", "phy": {"cooperation": False}})
    assert warned(override, walking, {"phy.cooperation": False, "cell.relays": 9}) == [
        "cell.relays has no effect, since phy.cooperation is off"
    ]


@pytest.mark.parametrize("name", preset_names())
def test_no_preset_has_a_setting_without_effect(name):
    assert not warned(load_scenario, load_scenario(name).to_dict())
