import pytest

from envs import InputError, Settings, load_settings
from envs.errors import unknown_name


@pytest.mark.parametrize(
    ("name", "suggested"), [("edgs", "'edges'?"), ("cut", "'event_cut_m"), ("zzz", "nearest")]
)
def test_an_unknown_setting_gets_a_few_names_and_a_pointer_to_the_list(name, suggested):
    with pytest.raises(InputError) as raised:
        load_settings(overrides=[f"{name}=1"])
    text = str(raised.value)
    assert suggested in text
    assert "bench list" in text
    assert len(text) < 200 < len(", ".join(Settings.model_fields))


def test_few_choices_are_all_shown_and_many_are_cut_short():
    assert str(unknown_name("zone", "x", ["west", "east"])).endswith("Choose from: east, west.")
    many = str(unknown_name("node", "x", [f"node{number}" for number in range(500)]))
    assert many.endswith(" and 480 more.")
