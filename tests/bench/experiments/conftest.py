import shutil

import numpy as np
import pandas as pd
import pytest

from schedulers import tuned


@pytest.fixture
def tuned_file(tmp_path, monkeypatch):
    """A copy of the tuned values that a test may rewrite."""
    copy = tmp_path / "tuned.toml"
    shutil.copy(tuned.TUNED_FILE, copy)
    monkeypatch.setattr(tuned, "TUNED_FILE", copy)
    return copy


@pytest.fixture
def made_up_prices(tmp_path):
    """Writes synthetic hourly prices between two dates into subfolders of a folder of traces."""

    def write_prices(first, last, *places):
        times = pd.date_range(first, last, freq="h", tz="America/Chicago", inclusive="left")
        for seed, place in enumerate(places):
            values = np.random.default_rng(seed).uniform(20, 120, len(times)).round(2)
            table = pd.DataFrame(
                {"time": times.map(pd.Timestamp.isoformat), "price (USD/MWh)": values}
            )
            (folder := tmp_path / "traces" / place / "prices").mkdir(parents=True)
            table.to_csv(folder / "synthetic.csv", index=False)
        return tmp_path / "traces"

    return write_prices
