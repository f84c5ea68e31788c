"""Fits the ensemble by AdamW, and holds what both ways of fitting share. Importing it imports torch."""

import logging
import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from .model import LOG_SPREAD_LIMITS, OUTPUTS, Layers
from .record import Singles

logger = logging.getLogger(__name__)

TensorLayers = list[tuple[Tensor, Tensor]]
"""The weights and the biases of each layer."""

BATCH_SIZE = 256
PATIENCE = 6
"""Fitting stops when this many checks in a row have not lowered the error on the held-out examples."""

_CHECKS = 20
_PEAK_LEARNING_RATE = 4e-3
_LEAST_WEIGHT_DECAY = 0.2
_MOST_WEIGHT_DECAY = 5.0
_DROPOUT = 0.1
_MASK_BATCHES = 16
_MEAN = 0
_LOG_SPREADS = slice(1, None)


@dataclass(frozen=True)
class Examples:
    """Standardised inputs [case, feature], and the output wanted for each."""

    inputs: Singles
    target: Singles

    def tensors(self) -> tuple[Tensor, Tensor]:
        """Return the inputs and the target as contiguous tensors."""
        return torch.from_numpy(np.ascontiguousarray(self.inputs)), torch.from_numpy(np.ascontiguousarray(self.target))


def fit_adam(
    train: Examples,
    held_out: Examples,
    hidden: Sequence[int],
    members: int,
    steps: int,
    seed: int,
    progress: Callable[[float], None],
) -> Layers:
    """Fit all members side by side, each on its own batches, and return the state that did best on `held_out`.

    Load that the inputs explain well wants a flexible network, and noisy load a stiff one. So the members' weight
    decays range from weak to strong, and `held_out` decides how much each member counts.
    """
    with one_thread():
        random = torch.Generator().manual_seed(seed)
        inputs, target = train.tensors()
        held_inputs, held_target = held_out.tensors()
        features = inputs.shape[1]
        layers = initial_layers((features, *hidden, OUTPUTS), members, random)
        last_weight, _ = layers[-1]
        last_weight.mul_(0.1)
        parameters = [tensor.requires_grad_() for layer in layers for tensor in layer]
        bias_decay = torch.zeros(1)
        optimiser = _AdamW(parameters, decays=[_weight_decays(members), bias_decay] * len(layers))
        masks = _dropout_masks(members, features, random)
        check_steps = set(np.linspace(0, steps, _CHECKS + 1).round().astype(int).tolist())

        best = to_arrays(layers)
        least_error = math.inf
        checks_without_gain = 0
        for step in range(1, steps + 1):
            done = step / steps
            batch_inputs, batch_target = _draw_batches(inputs, target, masks, random)
            loss = _loss(_forward(layers, batch_inputs), batch_target)
            optimiser.step(torch.autograd.grad(loss, parameters), _learning_rate(done))
            if step not in check_steps:
                continue
            progress(done)
            # While the steps are large the error jumps about, and says little about where it will settle.
            if done < 0.5:
                continue
            blended, error = _blend(layers, held_inputs, held_target)
            logger.debug("Step %d of %d: held-out loss %.5f", step, steps, error)
            if error < least_error:
                best = to_arrays(blended)
                least_error = error
                checks_without_gain = 0
            else:
                checks_without_gain += 1
            if checks_without_gain == PATIENCE:
                break
        return best


def initial_layers(widths: Sequence[int], members: int, random: torch.Generator) -> TensorLayers:
    """Return random weights [member, in, out] and zero biases [member, 1, out] for layers of these widths."""
    layers = []
    for fan_in, fan_out in pairwise(widths):
        weight = torch.randn(members, fan_in, fan_out, generator=random) / math.sqrt(fan_in)
        layers.append((weight, torch.zeros(members, 1, fan_out)))
    return layers


def to_arrays(layers: TensorLayers) -> Layers:
    """Return a copy of the layers that needs no torch."""
    return [(weight.detach().numpy().copy(), bias.detach().numpy().copy()) for weight, bias in layers]


@contextmanager
def one_thread() -> Iterator[None]:
    """Keep torch to one thread. More gain little on matrices this small, and make the result depend on the cores."""
    threads = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(threads)


class _AdamW:
    """AdamW with betas of 0.9 and 0.99, and with weight decays that are tensors, so that each member has its own.

    It is kept in place of torch's, whose weight decay is one number and whose forms all round differently from it.
    Training amplifies that: with torch 2.13, the default run's objective moves by 8e-4 (fused) to 2.5e-3 (plain and
    foreach), relative. The class `torch.optim.AdamW` also imports torch's compiler, which slows every first run.
    """

    def __init__(self, parameters: list[Tensor], decays: list[Tensor]) -> None:
        self._parameters = parameters
        self._decays = decays
        self._first_moments = [torch.zeros_like(parameter) for parameter in parameters]
        self._second_moments = [torch.zeros_like(parameter) for parameter in parameters]
        self._steps = 0

    @torch.no_grad()
    def step(self, gradients: Sequence[Tensor], learning_rate: float) -> None:
        """Update the parameters in place."""
        self._steps += 1
        step_size = learning_rate * math.sqrt(1 - 0.99**self._steps) / (1 - 0.9**self._steps)
        for parameter, decay, gradient, first_moment, second_moment in zip(
            self._parameters, self._decays, gradients, self._first_moments, self._second_moments, strict=True
        ):
            first_moment.lerp_(gradient, 0.1)
            second_moment.lerp_(gradient.square(), 0.01)
            parameter.mul_(1 - learning_rate * decay)
            parameter.addcdiv_(first_moment, second_moment.sqrt().add_(1e-8), value=-step_size)


def _weight_decays(members: int) -> Tensor:
    """Return weight decays [member, 1, 1] that rise geometrically. A single member gets the middle one."""
    exponents = torch.linspace(0, 1, members) if members > 1 else torch.tensor([0.5])
    return _LEAST_WEIGHT_DECAY * (_MOST_WEIGHT_DECAY / _LEAST_WEIGHT_DECAY) ** exponents.view(-1, 1, 1)


def _learning_rate(done: float) -> float:
    """Return a rate that rises over the first 5% of the steps, and then falls in a line to almost nothing."""
    return _PEAK_LEARNING_RATE * min(done / 0.05, (1.01 - done) / 0.96)


def _dropout_masks(members: int, features: int, random: torch.Generator) -> Tensor:
    """Return factors [member, row, feature] that drop some inputs and scale up the others.

    Slots of one day share most inputs, by which a network could tell the days apart and learn them by heart.
    Dropping inputs prevents that. The masks are drawn once, because drawing costs more than a step.
    """
    kept = torch.rand(members, _MASK_BATCHES * BATCH_SIZE, features, generator=random) > _DROPOUT
    return kept.float() / (1 - _DROPOUT)


def _draw_batches(inputs: Tensor, target: Tensor, masks: Tensor, random: torch.Generator) -> tuple[Tensor, Tensor]:
    """Return a random batch for each member: inputs [member, case, feature] after dropout, and their target."""
    members = len(masks)
    rows = torch.randint(len(target), (members, BATCH_SIZE), generator=random)
    first_mask = int(torch.randint((_MASK_BATCHES - 1) * BATCH_SIZE, (), generator=random))
    batch = inputs.index_select(0, rows.ravel()).view(members, BATCH_SIZE, -1)
    batch.mul_(masks[:, first_mask : first_mask + BATCH_SIZE])
    return batch, target[rows]


def _forward(layers: TensorLayers, values: Tensor) -> Tensor:
    """Run ReLU networks on inputs [member, case, feature]."""
    *hidden_layers, (last_weight, last_bias) = layers
    for weight, bias in hidden_layers:
        values = torch.baddbmm(bias, values, weight).relu_()
    return torch.baddbmm(last_bias, values, last_weight)


def _loss(output: Tensor, target: Tensor) -> Tensor:
    """Return the Huber loss of the mean, plus the pinball loss of the 5% and 95% quantiles around it."""
    mean = output[..., _MEAN]
    spreads = output[..., _LOG_SPREADS].clamp(*LOG_SPREAD_LIMITS).exp()
    below_and_above = torch.tensor([-1.0, 1.0])
    beyond_band = (target - mean.detach())[..., None] * below_and_above - spreads
    huber = torch.nn.functional.huber_loss(mean, target, delta=2.0)
    pinball = (beyond_band.relu() - 0.05 * beyond_band).mean()
    return huber + pinball


@torch.no_grad()
def _blend(layers: TensorLayers, inputs: Tensor, target: Tensor) -> tuple[TensorLayers, float]:
    """Return layers whose plain mean over the members is their best blend on these examples, and that blend's loss."""
    *hidden_layers, (last_weight, last_bias) = layers
    members = len(last_weight)
    outputs = _forward(layers, inputs.expand(members, -1, -1))
    shares = _blend_shares(outputs[..., _MEAN] - target).view(-1, 1, 1)
    loss = float(_loss((shares * outputs).sum(dim=0), target))
    factors = members * shares
    return [*hidden_layers, (factors * last_weight, factors * last_bias)], loss


def _blend_shares(errors: Tensor) -> Tensor:
    """Return a share for each member, such that the blend of their [member, case] errors is small.

    The method is exponentiated gradient descent, and a ridge keeps the shares spread.
    """
    members = len(errors)
    products = errors.double() @ errors.double().T
    products = products / (products.diagonal().mean() + 1e-12) + 0.01 * torch.eye(members)
    shares = torch.full((members,), 1 / members, dtype=torch.float64)
    for _ in range(300):
        shares = (shares.log() - 2 * products @ shares).softmax(dim=0)
    return shares.float()
