import numpy as np
import pytest

from envs.traces import TraceSettings, load_traces
from envs.traces.synthetic import single_zone as synthetic


def draw(series, hours, seeds=60):
    return np.array([series(np.arange(hours), seed) for seed in range(seeds)])


def correlation(draws, lag):
    return np.mean([np.corrcoef(row[lag:], row[:-lag])[0, 1] for row in draws])


def inputs(edges=50, frames=168, seed=0):
    return load_traces(None, TraceSettings()).inputs(
        TraceSettings(), edges=edges, frames=frames, slots=12, arrival_frames=100, seed=seed
    )


@pytest.mark.parametrize(
    ("series", "hours", "mean", "deviation", "limits", "next_hour", "next_day"),
    [
        (synthetic.prices, 1440, 32.4, 42.3, (-124, 610), 0.48, 0.20),
        (synthetic.grid_load, 168, 9043, 1075, (6891, 11333), 0.95, 0.75),
        (synthetic.arrivals, 696, 960, 340, (444, 3164), 0.69, 0.17),
    ],
)
def test_statistics_are_the_real_traces(
    series, hours, mean, deviation, limits, next_hour, next_day
):
    draws = draw(series, hours)
    assert draws.mean() == pytest.approx(mean, rel=0.05)
    assert draws.std(axis=1).mean() == pytest.approx(deviation, rel=0.08)
    extremes = np.median([draws.min(axis=1), draws.max(axis=1)], axis=1)
    assert extremes == pytest.approx(limits, abs=0.2 * np.ptp(limits))
    assert (correlation(draws, 1), correlation(draws, 24)) == pytest.approx(
        (next_hour, next_day), abs=0.06
    )


def test_prices_peak_in_the_evening_and_are_sometimes_negative():
    draws = draw(synthetic.prices, 1440)
    by_hour = draws.reshape(-1, 24).mean(axis=0)
    assert (draws < 0).mean() == pytest.approx(0.061, abs=0.01)
    assert by_hour.argmax() == 19
    assert by_hour.argmin() in range(1, 5)


def test_load_is_lower_at_the_weekend():
    by_day = draw(synthetic.grid_load, 168).reshape(-1, 7, 24).mean(axis=(0, 2))
    assert by_day[[0, 6]].max() < 0.92 * by_day[1:6].min()


def test_stations():
    weeks = np.concatenate([synthetic.station_week(seed) for seed in range(10)]).sum(axis=2)
    sizes = np.log(weeks[:, 24:48].sum(axis=1))
    assert (sizes.mean(), sizes.std()) == pytest.approx((9.23, 1.01), abs=0.06)
    days = weeks.sum(axis=0).reshape(7, 24)
    assert not days[:, 2:5].any()
    assert days[1, [8, 17]] / days[1, 12] == pytest.approx([3, 3], rel=0.1)
    assert days[[6, 0]].sum(axis=1) / days[1].sum() == pytest.approx([0.726, 0.498], rel=0.01)


@pytest.mark.parametrize(("count", "mean_km"), [(50, 2.4), (1000, 16.1)])
def test_sites_lie_as_far_apart_as_the_real_ones(count, mean_km):
    places = [synthetic.sites(count, seed) @ [111.2, 87.9j] for seed in range(8)]
    assert np.mean([abs(at[:, None] - at).mean() for at in places]) == pytest.approx(
        mean_km, rel=0.15
    )


def test_a_larger_scenario_extends_a_smaller_one_and_a_seed_changes_all():
    small, large, other = inputs(), inputs(edges=10_000, frames=500), inputs(seed=1)
    assert large.sites.shape == (10_000, 2)
    assert large.stations.shape == (268, 500, 12)
    for name in ("sites", "price", "past_price", "grid_load", "arrivals", "stations"):
        values = getattr(small, name)
        part = tuple(slice(size) for size in values.shape)
        np.testing.assert_allclose(getattr(large, name)[part], values, rtol=1e-12)
        assert not np.allclose(getattr(other, name), values)
