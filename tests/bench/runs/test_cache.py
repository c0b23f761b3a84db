import errno
import json
import os
import zipfile

import numpy as np
import pytest

from bench.runs.record import Run
from envs.caching.cache import Cache, DamagedEntryError
from envs.errors import DataWarning, InputError, RunError
from envs.files import strict_json

RUN = Run(
    {"scheduler": "=1+1", "cost": 0.1 + 0.2, "seed": np.int64(2), "efficiency": None},
    {"cap": np.array([1.5, np.inf]), "seconds:../Algorithm 1": np.arange(600.0).reshape(2, -1)},
)


def same(stored, other):
    one = Run(*stored)
    return one.metrics == other.metrics and all(
        np.array_equal(one.series[name], other.series[name]) for name in one.series | other.series
    )


@pytest.fixture
def store(tmp_path):
    store = Cache(tmp_path / "store")
    store.open_for_writing()
    store.save("a", RUN.metrics, RUN.series)
    return store


def test_a_run_comes_back_exactly(store):
    assert same(store.find("a"), RUN)
    assert store.find("b") is None


def test_no_damage_gives_other_numbers(store):
    path = store.folder / "a.npz"
    whole = path.read_bytes()
    flipped = [whole[:at] + bytes([whole[at] ^ 0x41]) + whole[at + 1 :] for at in range(len(whole))]
    refused = 0
    for content in flipped[::3] + [whole[:length] for length in range(0, len(whole), 97)]:
        path.write_bytes(content)
        try:
            assert same(store.read("a"), RUN)  # the byte was a date, or the like
        except DamagedEntryError:
            refused += 1
    assert refused > len(whole) / 4


def test_a_run_under_another_name_is_redone_with_a_warning(store):
    (store.folder / "a.npz").rename(store.folder / "b.npz")
    with pytest.warns(DataWarning, match=r"b\.npz is damaged.*redone"):
        assert store.find("b") is None


@pytest.mark.parametrize(("version", "reason"), [(2, "later edgeflex"), (1, "allow_pickle")])
def test_pickles_and_later_formats_are_not_read(store, version, reason):
    header = {"format": version, "key": "b", "figures": {}, "series": ["x"]}
    with zipfile.ZipFile(store.folder / "b.npz", "w") as archive:
        archive.writestr("run.json", json.dumps(header))
        with archive.open("0.npy", "w") as member:
            np.save(member, np.array([{}]))
    with pytest.raises(DamagedEntryError, match=reason):
        store.read("b")


def test_a_full_disk_spoils_nothing(store, monkeypatch):
    def full(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(RunError, match=r"No space left.*same command"):
        store.save("a", {}, {})
    assert [path.name for path in store.folder.iterdir()] == ["a.npz"]
    assert same(store.read("a"), RUN)


def test_only_abandoned_partial_files_are_removed(store):
    old, new = store.folder / ".partial-old.npz", store.folder / ".partial-new.npz"
    old.touch()
    new.touch()
    os.utime(old, (0, 0))
    store.open_for_writing()
    assert (old.exists(), new.exists()) == (False, True)


def test_a_file_in_the_folder_s_place_is_bad_input(store):
    with pytest.raises(InputError, match="Cannot write in"):
        Cache(store.folder / "a.npz" / "store").open_for_writing()


def test_a_key_from_a_manifest_cannot_leave_the_folder(store):
    with pytest.raises(DamagedEntryError, match="not the key"):
        Cache(store.folder / "inner").read("../a")


def test_json_is_strict():
    values = {"a": np.nan, "b": [np.float32("inf"), np.True_], "c": np.arange(2)}
    assert strict_json(values) == '{"a": null, "b": [null, true], "c": [0, 1]}'
