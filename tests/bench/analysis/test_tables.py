import pandas as pd

from bench.analysis.tables import write_csv


def test_csv_keeps_numbers_exact_and_formulas_as_text(tmp_path):
    names = ["=1+1", " @x", "-a", "+b", "a\r=1", "plain", None]
    table = pd.DataFrame({"=name": names, "value": -1 / 3, "mixed": [-2, "-b", *[None] * 5]})
    write_csv(table, tmp_path / "t.csv")
    read = pd.read_csv(tmp_path / "t.csv", dtype=str)
    assert list(read["'=name"][:6]) == ["'=1+1", "' @x", "'-a", "'+b", "a\n=1", "plain"]
    assert list(map(float, read["value"])) == [-1 / 3] * 7
    assert list(read["mixed"][:2]) == ["-2", "'-b"]
