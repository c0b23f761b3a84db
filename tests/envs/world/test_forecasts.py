"""The setting forecast_error."""

import numpy as np
import pytest

from envs import DataWarning, Settings, build_scenario
from envs.world.forecasts import announced_forecasts

SMALL = Settings(preset="fleet", edges=8, tasks=4, frames=24, slots=1, price_notice=6)


def test_the_error_has_the_stated_size_and_older_forecasts_add_nothing():
    settings = SMALL.replace(price_notice=25, forecast_error=0.2)
    price, carbon = announced_forecasts(settings, np.ones((5000, 4)), np.ones((5000, 4)), seed=0)
    error = np.log(price)
    assert error.std(axis=(0, 2))[[0, 6, 24]] == pytest.approx([0, 0.1, 0.2], rel=0.03)
    assert price[:, 24].mean() == pytest.approx(1, abs=0.01)
    newer, older = error[12:, 12].ravel(), error[:-12, 24].ravel()  # of the same hours
    assert abs(np.corrcoef(newer, older - newer)[0, 1]) < 0.03
    assert abs(np.corrcoef(error[:, 24].ravel(), np.log(carbon[:, 24]).ravel())[0, 1]) < 0.03


def test_forecasts_are_of_the_right_hours_and_change_nothing_else():
    exact, noisy = (build_scenario(SMALL.replace(forecast_error=error)) for error in (0, 1e-6))
    assert exact.price_forecast is None
    assert noisy.price_forecast[3] == pytest.approx(exact.price[3:9], rel=1e-5)
    assert noisy.carbon_forecast[3] == pytest.approx(exact.carbon[3:9], rel=1e-5)
    assert (noisy.price_forecast[3, 1:] != exact.price[4:9]).all()
    assert np.array_equal(noisy.price_forecast[:, 0], exact.price)
    assert np.array_equal(noisy.tariff, exact.tariff)
    assert np.array_equal(noisy.tasks.rounds, exact.tasks.rounds)
    assert np.array_equal(noisy.traffic.demand(5), exact.traffic.demand(5))


@pytest.mark.parametrize("notice", [0, 1])
def test_an_error_without_forecasts_is_reported(notice):
    with pytest.warns(DataWarning, match="forecast_error has no effect.*price_notice=24"):
        build_scenario(SMALL.replace(forecast_error=0.1, price_notice=notice))
