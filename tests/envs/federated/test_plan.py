import math

import numpy as np
import pytest

from envs.errors import InputError
from envs.federated.plan import TrainingPlan

LABELS = np.arange(4000) // 400


@pytest.mark.parametrize("concentration", [None, 1e-9, 0.1, 1e6])
def test_every_image_has_one_owner_and_every_client_an_image(concentration):
    shares = TrainingPlan(1, concentration=concentration).deal(LABELS)
    assert len(shares) == 30
    assert min(map(len, shares)) >= 1
    assert sorted(np.concatenate(shares)) == list(range(4000))


def test_a_lower_concentration_makes_clients_less_alike():
    def commonest_label_share(concentration):
        shares = TrainingPlan(1, concentration=concentration).deal(LABELS)
        return sum(np.bincount(LABELS[share]).max() for share in shares) / len(LABELS)

    assert commonest_label_share(None) < 0.2 < commonest_label_share(1) < 0.4
    assert commonest_label_share(0.1) > 0.5


def test_batches_come_from_the_share_and_differ_by_step_round_and_client():
    share = np.arange(100, 233)
    drawn = [TrainingPlan(2).batches(share, *key) for key in ((1, 0), (2, 0), (1, 1))]
    batches = {frozenset(batch) for steps in drawn for batch in steps}
    assert len(batches) == 15
    assert all(len(batch) == 64 and batch <= set(share) for batch in batches)
    assert sorted(TrainingPlan(1).batches(share[:3], 1, 0)[0]) == [100, 101, 102]


def test_the_first_and_last_rounds_are_measured():
    assert TrainingPlan(2).measured_rounds() == [0, 1, 2]
    assert TrainingPlan(23).measured_rounds() == [*range(11), 15, 20, 23]


def test_the_loss_covers_a_small_set_and_samples_all_over_a_large_one():
    assert TrainingPlan(1).loss_sample(4000).tolist() == list(range(4000))
    sample = TrainingPlan(1).loss_sample(60_000)
    assert len(set(sample)) == 5000
    assert sample.mean() == pytest.approx(30_000, rel=0.05)


@pytest.mark.parametrize(
    "setting",
    [
        {"rounds": 0},
        {"clients": 0},
        {"seed": -1},
        {"learning_rate": 0},
        *({"concentration": value} for value in (0, -1, math.nan, math.inf)),
    ],
)
def test_impossible_settings_are_refused(setting):
    with pytest.raises(InputError, match="must be"):
        TrainingPlan(**{"rounds": 1} | setting)


def test_too_few_images_are_refused():
    with pytest.raises(InputError, match="29 training images are too few for 30"):
        TrainingPlan(1).deal(LABELS[:29])
