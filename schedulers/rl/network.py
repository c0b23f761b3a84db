"""A trained network as plain arrays, and the policy files that store networks."""

import hashlib
import zipfile
import zlib
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import count, takewhile
from pathlib import Path

import numpy as np

from envs.errors import InputError
from envs.files import atomic_path
from schedulers.rl.agent import ROUNDS_ACTIONS, ROUTING_ACTIONS
from schedulers.rl.features import SLOT_FEATURES, TASK_FEATURES
from schedulers.rl.split import ARC_FEATURES

# Raise this when a feature or an action changes its meaning.
POLICY_FORMAT = 1

# Each network's inputs and outputs.
SIZES = {
    "rounds_last": (TASK_FEATURES, ROUNDS_ACTIONS),
    "rounds_current": (TASK_FEATURES, ROUNDS_ACTIONS),
    "routing": (SLOT_FEATURES, ROUTING_ACTIONS),
    "split": (ARC_FEATURES, 1),  # absent from the files of the first release
}


@dataclass(frozen=True, eq=False)
class Network:
    """Dense layers with ReLU between them. A layer is (inputs + 1, outputs): its bias is last."""

    layers: tuple[np.ndarray, ...]
    curve: np.ndarray  # (checkpoints, 2): gradient steps, and score divided by the default's

    def __call__(self, features: np.ndarray) -> np.ndarray:
        # With one column for each example, every step runs along long rows, which is faster.
        examples = features.T.shape[1:]
        values = np.empty((len(self.layers[0]), *examples))
        values[:-1] = features.T
        for layer in self.layers[:-1]:
            values[-1] = 1.0  # for the bias
            inputs, values = values, np.empty((layer.shape[1] + 1, *examples))
            outputs = np.matmul(layer.T, inputs, out=values[:-1])
            np.maximum(outputs, 0.0, out=outputs)
        values[-1] = 1.0
        return (self.layers[-1].T @ values).T

    def best_actions(self, features: np.ndarray) -> np.ndarray:
        """The action with the highest value for each row, if this is a Q-network."""
        return self(features).argmax(axis=-1)

    def action(self, features: np.ndarray) -> np.ndarray:
        """The continuous action, from -1 to 1, if this is an actor."""
        return np.tanh(self(features))

    def digest(self) -> str:
        return hashlib.sha256(b"".join(layer.tobytes() for layer in self.layers)).hexdigest()


def write_policy(networks: Mapping[str, Network], path: Path) -> None:
    arrays = {"format": np.array(POLICY_FORMAT)}
    for name, network in networks.items():
        arrays[f"{name}_curve"] = network.curve
        for depth, layer in enumerate(network.layers):
            arrays[f"{name}_{depth}"] = layer.astype(np.float32)  # as it was trained
    with atomic_path(path) as partial, partial.open("wb") as file:
        np.savez(file, **arrays)  # type: ignore[arg-type]


def read_network(path: Path, name: str) -> Network:
    """One of the networks of a policy file."""

    def refuse(cause: str) -> InputError:
        return InputError(f"The policy {path} {cause}. Make one with `python -m bench train`.")

    try:
        with path.open("rb") as file, np.lib.npyio.NpzFile(file, allow_pickle=False) as stored:
            arrays = {key: np.asarray(stored[key]).astype(float) for key in stored.files}
    except OSError as error:
        raise refuse(f"cannot be read: {error.strerror or error}") from None
    except (ValueError, TypeError, EOFError, RuntimeError, zipfile.BadZipFile, zlib.error):
        raise refuse("is damaged, or is not an .npz file of numbers") from None
    if not np.array_equal(arrays.get("format", ()), POLICY_FORMAT):
        raise refuse(f"is not of format {POLICY_FORMAT}")
    keys = takewhile(arrays.__contains__, (f"{name}_{depth}" for depth in count()))
    layers = tuple(arrays[key] for key in keys)
    curve = arrays.get(f"{name}_curve")
    if not layers or curve is None:
        raise refuse(f"has no network {name}")
    width, outputs = SIZES[name]
    for layer in layers:
        if layer.ndim != 2 or len(layer) != width + 1 or not np.isfinite(layer).all():
            raise refuse(f"has a layer of {name} that is not finite or of the wrong shape")
        width = layer.shape[1]
    if width != outputs:
        raise refuse(f"has {width} outputs in {name}, not {outputs}")
    return Network(layers, curve)
