from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pytest
import torch
from torch.nn import functional
from torch.utils.flop_counter import FlopCounterMode

from envs.errors import RunError
from envs.federated.fedavg import Federation, train_curve
from envs.federated.models import build_model
from envs.federated.plan import TrainingPlan
from envs.federated.readers import CIFAR_SHAPE, MNIST_SHAPE, Images
from envs.world.workloads import WORKLOADS

SHAPES = {"MNIST": MNIST_SHAPE, "CIFAR-10": CIFAR_SHAPE}
each_workload = pytest.mark.parametrize("workload", WORKLOADS["paper"], ids=lambda each: each.name)


@pytest.fixture(autouse=True)
def _one_thread():
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    yield
    torch.set_num_threads(before)


def noise(count, shape, seed):
    random = np.random.default_rng(seed)
    brightest = (256, 120, 60)[: shape[2]]  # unlike channels show a mix-up in scaling
    pixels = random.integers(0, brightest, (count, *shape), dtype=np.uint8)
    return Images(pixels, random.integers(0, 10, count))


def plain_forward(name, weights, x):
    """The models as the paper words them: convolution, then ReLU, then pooling."""
    first, second = (1, 1) if name == "CNN" else (2 if x.shape[-1] == 28 else 0, 0)
    x = functional.max_pool2d(functional.conv2d(x, *weights[0:2], padding=first).relu(), 2)
    x = functional.max_pool2d(functional.conv2d(x, *weights[2:4], padding=second).relu(), 2)
    x = x.flatten(1)
    for index in range(4, len(weights) - 2, 2):
        x = (x @ weights[index].T + weights[index + 1]).relu()
    return x @ weights[-2].T + weights[-1]


def plain_inputs(images, train):
    standard = (images.pixels - train.pixels.mean((0, 1, 2))) / train.pixels.std((0, 1, 2))
    return torch.tensor(standard.transpose(0, 3, 1, 2).copy()), torch.tensor(images.labels)


def plain_round(name, weights, train, plan, number):
    x, y = plain_inputs(train, train)
    average = [torch.zeros_like(weight) for weight in weights]
    for client, share in enumerate(plan.deal(train.labels)):
        local = [weight.clone().requires_grad_() for weight in weights]
        for step, batch in enumerate(plan.batches(share, number, client)):
            functional.cross_entropy(plain_forward(name, local, x[batch]), y[batch]).backward()
            torch.nn.utils.clip_grad_norm_(local, 2.0)
            rate = plan.learning_rate * (1 - step / plan.local_steps)
            local = [(w - rate * w.grad).detach().requires_grad_() for w in local]
        for total, weight in zip(average, local, strict=True):
            total += weight.detach() * len(share) / len(y)
    return average


@each_workload
def test_the_scenario_counts_match_the_torch_model(workload):
    data, name = workload.name.split()
    rows, columns, channels = SHAPES[data]
    model = build_model(name, SHAPES[data], seed=0)
    with FlopCounterMode(display=False) as counter:  # it sees only torch's own layers
        plain_forward(name, list(model.parameters()), torch.zeros(1, channels, rows, columns))
    assert sum(parameter.numel() for parameter in model.parameters()) == workload.parameters
    assert counter.get_total_flops() == workload.forward_flop
    assert 8 * rows * columns * channels == workload.request_bits


@each_workload
def test_rounds_and_measures_match_a_plain_fedavg_in_double_precision(workload):
    data, name = workload.name.split()
    train, test = noise(30, SHAPES[data], 0), noise(130, SHAPES[data], 1)
    plan = TrainingPlan(
        2, clients=3, local_steps=2, batch_size=6, learning_rate=0.02, concentration=0.3
    )
    assert len({len(share) for share in plan.deal(train.labels)}) > 1, "weighting must matter"
    federation = Federation(name, train, test, plan)
    weights = [parameter.detach().double() for parameter in federation.model.parameters()]
    with ThreadPoolExecutor(1) as pool:
        for number in (1, 2):
            federation.run_round(number, pool)
            weights = plain_round(name, weights, train, plan, number)
        point = federation.measure(2, pool)

    for parameter, weight in zip(federation.model.parameters(), weights, strict=True):
        torch.testing.assert_close(parameter.double(), weight, atol=1e-5, rtol=0)
    x, y = plain_inputs(train, train)
    loss = functional.cross_entropy(plain_forward(name, weights, x), y)
    assert point.loss == pytest.approx(loss.item(), rel=1e-4)
    x, y = plain_inputs(test, train)
    assert point.accuracy == (plain_forward(name, weights, x).argmax(1) == y).sum().item() / 130


def test_only_the_seed_changes_the_curve():
    train, test = noise(40, MNIST_SHAPE, 0), noise(20, MNIST_SHAPE, 1)
    plan = TrainingPlan(2, clients=3, local_steps=2, batch_size=8)
    curve = train_curve("CNN", train, test, plan)
    torch.rand(1)
    assert train_curve("CNN", train, test, plan, threads=3) == curve
    assert train_curve("CNN", train, test, replace(plan, rounds=1)) == curve[:2]
    assert train_curve("CNN", train, test, replace(plan, seed=1)) != curve


def test_training_leaves_the_torch_generator_and_threads_alone():
    images = noise(4, MNIST_SHAPE, 0)
    torch.set_num_threads(2)
    generator = torch.get_rng_state()
    train_curve("LeNet-5", images, images, TrainingPlan(1, clients=2, local_steps=1))
    assert torch.equal(torch.get_rng_state(), generator)
    assert torch.get_num_threads() == 2


def test_divergence_is_an_error_and_not_a_curve():
    images = noise(8, MNIST_SHAPE, 0)
    with pytest.raises(RunError, match="diverged by round 1"):
        train_curve("LeNet-5", images, images, TrainingPlan(1, clients=1, learning_rate=1e30))
