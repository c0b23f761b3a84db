import pytest
import torch
from torch.nn import functional

from envs.federated.convolution import PooledConvolution


@pytest.mark.parametrize(
    ("inputs", "outputs", "side", "padding"), [(1, 6, 5, 2), (6, 16, 5, 0), (16, 32, 3, 1)]
)
def test_outputs_and_gradients_equal_those_of_torchs_layers(inputs, outputs, side, padding):
    # Small whole numbers make every sum exact, and give ties and zeros for pooling and the ReLU.
    random = torch.Generator().manual_seed(0)

    def whole(*shape):
        return torch.randint(-2, 3, shape, generator=random).float()

    layer = PooledConvolution(inputs, outputs, side, padding)
    layer.load_state_dict({"weight": whole(outputs, inputs, side, side), "bias": whole(outputs)})
    images = whole(3, inputs, 11, 14).requires_grad_()
    plain = functional.conv2d(
        images.double(), *(p.double() for p in layer.parameters()), 1, padding
    )
    expected, found = functional.max_pool2d(plain, 2).relu().float(), layer(images)
    assert torch.equal(found, expected)

    upstream, variables = whole(*found.shape), [images, *layer.parameters()]
    ours, theirs = (torch.autograd.grad(each, variables, upstream) for each in (found, expected))
    assert all(map(torch.equal, ours, theirs))


def test_nan_is_passed_on():
    assert PooledConvolution(1, 6, 5, 2)(torch.full((1, 1, 4, 4), torch.nan)).isnan().all()


def test_images_that_the_kernels_would_misread_are_refused():
    layer = PooledConvolution(1, 6, 5, 2)
    with pytest.raises(ValueError, match="have 3 channels, not 1"):
        layer(torch.zeros(1, 3, 8, 8))
    with pytest.raises(ValueError, match="must be float32"):
        layer.double()(torch.zeros(1, 1, 8, 8))
