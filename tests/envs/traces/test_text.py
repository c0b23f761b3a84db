import gzip

import pytest

from envs import text
from envs.errors import InputError

SAMPLE = 'name = "Zürich €"\nedges = 5\n'


@pytest.mark.parametrize("line_end", ["\n", "\r\n", "\r"])
@pytest.mark.parametrize(
    "encoding", ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "cp1252"]
)
def test_text_reads_the_same_however_it_was_saved(tmp_path, encoding, line_end):
    (tmp_path / "a").write_bytes(SAMPLE.replace("\n", line_end).encode(encoding))
    assert text.read_text(tmp_path / "a") == SAMPLE


def test_a_code_page_applies_only_to_files_that_are_not_unicode(tmp_path):
    for saved in ("cp1251", "utf-8"):
        (tmp_path / "a").write_bytes("Цена".encode(saved))
        assert text.read_text(tmp_path / "a", "cp1251") == "Цена"


@pytest.mark.parametrize(
    ("content", "encoding", "message"),
    [
        (b"\x89PNG\r\n\x00\x01 and more", None, "not a text file"),
        (gzip.compress(b"abc" * 99)[:-9], None, "gzip"),
        (b"\xff\xfea\x00b", None, "damaged UTF-16"),
        (b"caf\xe9", "nonsense", "Unknown encoding"),
        (b"caf\xe9", "ascii", "not ascii"),
    ],
)
def test_unreadable_files_are_named(tmp_path, content, encoding, message):
    (tmp_path / "a").write_bytes(content)
    with pytest.raises(InputError, match=message):
        text.read_text(tmp_path / "a", encoding)


def test_a_missing_file_and_a_folder_are_bad_input(tmp_path):
    with pytest.raises(InputError, match="does not exist"):
        text.read_text(tmp_path / "a")
    with pytest.raises(InputError, match="is a folder"):
        text.read_text(tmp_path)


@pytest.mark.parametrize("pack", [bytes, gzip.compress])
def test_the_size_limit_counts_unpacked_bytes(tmp_path, monkeypatch, pack):
    monkeypatch.setattr(text, "MAX_FILE_BYTES", 2**20)
    (tmp_path / "a").write_bytes(pack(b"0" * 2**22))
    with pytest.raises(InputError, match="limit is 1 MiB"):
        text.read_text(tmp_path / "a")
