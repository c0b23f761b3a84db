import pytest

from envs import InputError, Settings, load_settings
from envs.presets import PRESETS


def test_the_last_source_wins(tmp_path):
    config = tmp_path / "my.toml"
    config.write_text('preset = "metro"\nedges = 7\nslots = 3\npower_max = 25\n')
    settings = load_settings(config, ["slots=4"], base={"frames": 9, "edges": 5, "bandwidth": 1})
    assert (settings.frames, settings.edges, settings.slots) == (9, 7, 4)
    assert (settings.bandwidth, settings.power_max) == (40e6, 25)


@pytest.mark.parametrize("name", PRESETS)
def test_a_preset_means_the_same_however_it_is_given(name):
    settings = load_settings(preset=name)
    assert settings.model_dump() == Settings().model_dump() | PRESETS[name].values | {
        "preset": name
    }
    assert Settings(preset=name) == Settings().replace(preset=name) == settings
    assert settings.fitted == (name in ("paper-fit", "paper-refit"))


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_file_as_windows_saves_it(tmp_path, encoding):
    text = "# Zürich\r\n Edges = 7\r\nprices_start = 2026-04-26\r\n"
    (tmp_path / "my.toml").write_bytes(text.encode(encoding))
    expected = load_settings(overrides=["edges=7", "prices_start=2026-04-26"])
    assert load_settings(tmp_path / "my.toml") == expected


@pytest.mark.parametrize(
    ("override", "message"),
    [
        ("edgs=3", "'edgs'. Did you mean 'edges'"),
        ("edges", "no value"),
        ("edges=many", "edges = 'many'"),
        ("edges=0", "edges = '0'"),
        ("edges=1000000", "edges.*10000"),
        ("noise=nan", "noise"),
        ("window_min=99", r"window_min \(99\) is above window_max"),
        ("clients=51", "clients"),
        ("preset=metor", "Did you mean 'metro'"),
    ],
)
def test_a_bad_setting_is_named(override, message):
    with pytest.raises(InputError, match=message):
        load_settings(overrides=[override])


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("edges: 3", "not valid TOML"),
        ("[world]\nedges = 3", r"\[world\]"),
        ("edges = true", "edges"),
    ],
)
def test_a_bad_file_is_named(tmp_path, text, message):
    (tmp_path / "my.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_settings(tmp_path / "my.toml")


@pytest.mark.parametrize(
    ("preset", "usual", "other"), [(None, "reference", "own"), ("fleet", "own", "reference")]
)
def test_calibrate_on_reads_back_as_in_release_0_2(preset, usual, other):
    settings = Settings(preset=preset)
    changed = settings.replace(calibrate_on=other)
    assert (settings.calibrate_on, changed.model_dump()["calibrate_on"]) == (usual, other)
    assert Settings(**changed.model_dump()) == changed
    assert settings.replace(calibrate_on=changed.calibrate_on) == changed


def test_calibrate_on_keeps_its_old_values_apart_from_its_new_ones(tmp_path):
    def both(settings):
        return settings.calibrate_tariffs, settings.calibrate_on

    assert both(load_settings(overrides=["calibrate_on=past"], preset="fleet")) == ("past", "own")
    assert both(Settings(calibrate_on="own")) == ("horizon", "own")
    assert both(Settings(preset="utility", calibrate_on="reference")) == ("past", "reference")
    assert both(Settings(calibrate_on="past").replace(calibrate_on="own")) == ("past", "own")
    assert both(Settings(**Settings().model_dump() | {"calibrate_on": "own"})) == ("horizon", "own")
    assert both(load_settings(base={"calibrate_on": "own"}, preset="metro")) == ("horizon", "own")
    (tmp_path / "old.toml").write_text('calibrate_on = "own"')
    assert both(load_settings(tmp_path / "old.toml", ["calibrate_on=past"])) == ("past", "own")
    twice = ["calibrate_on=past", "calibrate_on=own"]
    assert both(load_settings(overrides=twice)) == ("past", "own")
