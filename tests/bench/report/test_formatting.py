import math

import pytest

from bench.report.formatting import FormattedTable, plus_minus, print_text, to_html, to_text


@pytest.mark.parametrize(
    ("ends", "shown"),
    [
        ((0.9, 1.1), "1.00 ± 0.10"),
        ((0.92, 1.12), "1.00 ± 0.10"),
        ((0.9, 1.5), "1.00 (0.90 to 1.50)"),
        ((0.1, 2.3), "1.00 (0.10 to 2.30)"),
        ((1.0, 1.0 + 1e-15), "1.00 ± 0.00"),
        ((math.nan, math.nan), "1.00"),
    ],
)
def test_a_lopsided_interval_shows_both_ends(ends, shown):
    assert plus_minus(1.0, *ends, ".2f") == shown


def test_an_optional_column_goes_with_its_note_only_if_space_is_short():
    table = FormattedTable(
        ["Name", "Kept", "Extra"],
        [["a", "1" * 20, "2" * 20]],
        optional=["Extra"],
        column_notes={"Extra": "On the extra.", "Kept": "On the kept."},
    )
    assert to_text([table], 60).endswith("2\n\nOn the kept. On the extra.")
    assert to_text([table], 40).endswith("1\n\nOn the kept.")


def test_a_wide_table_is_split_and_each_part_says_which_row_is_which():
    values = {f"Value {n}": f"{n}.000 ± 0.100" for n in range(6)}
    table = FormattedTable.of_records([{"Name": "even", "Frames": n} | values for n in (24, 48)])
    blocks = to_text([table], 60).split("\n\n")
    assert len(blocks) == 2
    assert all("even      48" in block for block in blocks)
    assert all("".join(blocks).count(value) == 2 for value in values.values())
    assert max(len(line) for block in blocks for line in block.splitlines()) <= 60


def test_wide_characters_keep_the_columns_aligned():
    assert to_text([FormattedTable(["A", "B"], [["電力", "1"], ["ab", "2"]])]).endswith(
        "電力  1\nab    2"
    )


def test_html_escapes_every_text():
    table = FormattedTable(
        ["<h>", "<i>"], [["<a>[", "<b>"]], (0,), "<c>", ["<n>"], headings={0: "<g>"}
    )
    assert all(f"&lt;{tag}&gt;" in to_html(table, "<t>") for tag in "hiabcngt")


def test_signs_that_the_console_lacks_are_replaced(tmp_path, monkeypatch):
    with (tmp_path / "out").open("w", encoding="cp1252") as out, monkeypatch.context() as patch:
        patch.setattr("sys.stdout", out)
        print_text("─ ≈ ± β")
    assert (tmp_path / "out").read_text("cp1252") == "- ~ ± \\u03b2\n"
