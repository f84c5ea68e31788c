"""The two ways in which networks are fitted. The only module here that imports torch."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import torch
from torch import Tensor

from .record import Singles

Layers = list[tuple[Singles, Singles]]
"""Weights [member, in, out] and biases [member, 1, out]. The outputs are the mean and two log spreads."""

_BATCH = 256
_CHECKS = 20
_PATIENCE = 6
_RATE = 4e-3
_DECAY = (0.2, 5.0)
_DROPOUT = 0.1


@dataclass(frozen=True)
class Examples:
    """Standardised inputs [case, feature], and the output wanted for each."""

    inputs: Singles
    target: Singles


def fit_adam(
    train: Examples,
    held_out: Examples,
    hidden: Sequence[int],
    members: int,
    steps: int,
    seed: int,
    progress: Callable[[float], None],
) -> Layers:
    """Fits all members side by side, each on its own batches, and keeps the state that did best on `held_out`.

    Load that the inputs explain well wants a flexible network, and noisy load a stiff one. So the members range from
    one to the other, and `held_out` decides how much each counts.
    """
    with _one_thread():
        random = torch.Generator().manual_seed(seed)
        inputs, target, held_inputs, held_target = _tensors(train, held_out)
        layers = _initial((inputs.shape[1], *hidden, 3), members, random)
        layers[-1][0].mul_(0.1)
        weights = [tensor.requires_grad_() for layer in layers for tensor in layer]
        stiffness = (torch.linspace(0, 1, members) if members > 1 else torch.tensor([0.5])).view(-1, 1, 1)
        decay = _DECAY[0] * (_DECAY[1] / _DECAY[0]) ** stiffness
        optimiser = _AdamW(weights, [decay, torch.zeros(1)] * len(layers))
        # Slots of one day share most inputs, by which a network could tell the days apart and learn them by heart.
        # Dropping inputs prevents that. The masks are drawn once, because drawing costs more than a step.
        kept = (torch.rand(members, 16 * _BATCH, inputs.shape[1], generator=random) > _DROPOUT) / (1 - _DROPOUT)
        checks = set(np.linspace(0, steps, _CHECKS + 1).round().astype(int).tolist())
        best, least, worse = _arrays(layers), math.inf, 0
        for step in range(1, steps + 1):
            rows = torch.randint(len(target), (members, _BATCH), generator=random)
            first = int(torch.randint(15 * _BATCH, (), generator=random))
            batch = inputs.index_select(0, rows.ravel()).view(members, _BATCH, -1).mul_(kept[:, first : first + _BATCH])
            loss = _loss(_forward(layers, batch), target[rows])
            done = step / steps
            optimiser.step(torch.autograd.grad(loss, weights), _RATE * min(done / 0.05, (1.01 - done) / 0.96))
            if step not in checks:
                continue
            progress(done)
            # While the steps are large the error jumps about, and says little about where it will settle.
            if done < 0.5:
                continue
            with torch.no_grad():
                outputs = _forward(layers, held_inputs.expand(members, -1, -1))
                votes = _votes(outputs[..., 0] - held_target).view(-1, 1, 1)
                error = float(_loss((votes * outputs).sum(dim=0), held_target))
                weight, bias = (members * votes * tensor for tensor in layers[-1])
            worse += 1
            if error < least:
                best, least, worse = _arrays([*layers[:-1], (weight, bias)]), error, 0
            if worse == _PATIENCE:
                break
        return best


def fit_levenberg_marquardt(
    train: Examples,
    held_out: Examples,
    hidden: Sequence[int],
    epochs: int,
    seed: int,
    progress: Callable[[float], None],
) -> Layers:
    """Fits one tanh network by damped Gauss-Newton steps, until six in a row fail to improve it on `held_out`."""
    with _one_thread(), torch.no_grad():
        inputs, target, held_inputs, held_target = _tensors(train, held_out)
        widths = (inputs.shape[1], *hidden, 1)
        start = _initial(widths, 1, torch.Generator().manual_seed(seed))
        flat = torch.cat([tensor.ravel() for layer in start for tensor in layer])

        def error(flat: Tensor, inputs: Tensor, target: Tensor) -> float:
            return float((tanh_activations(unflatten(flat, widths), inputs)[-1][:, 0] - target).square().mean())

        best, least, worse, damping = flat, math.inf, 0, 1e-2
        for epoch in range(epochs):
            curvature = torch.zeros(len(flat), len(flat), dtype=torch.float64)
            slope = torch.zeros(len(flat), dtype=torch.float64)
            for part, wanted in zip(inputs.split(2048), target.split(2048), strict=True):
                output, derivatives = jacobian(unflatten(flat, widths), part)
                curvature += derivatives.T @ derivatives / len(target)
                slope += derivatives.T @ (wanted - output) / len(target)
            before = error(flat, inputs, target)
            while damping < 1e10:
                trial = flat + torch.linalg.solve(curvature + damping * torch.eye(len(flat)), slope).float()
                if error(trial, inputs, target) < before:
                    flat, damping = trial, max(damping / 10, 1e-8)
                    break
                damping *= 10
            progress((epoch + 1) / epochs)
            held = error(flat, held_inputs, held_target)
            best, least, worse = (flat, held, 0) if held < least else (best, least, worse + 1)
            if worse == _PATIENCE or damping >= 1e10:
                break
        layers = [(weight[None], bias[None, None]) for weight, bias in unflatten(best, widths)]
        # This network gives no spread, so its band is as wide at one time of day as at another.
        weight, bias = (torch.nn.functional.pad(tensor, (0, 2)) for tensor in layers[-1])
        return _arrays([*layers[:-1], (weight, bias)])


def unflatten(flat: Tensor, widths: Sequence[int]) -> list[tuple[Tensor, Tensor]]:
    sizes = list(pairwise(widths))
    parts = flat.split([count for before, after in sizes for count in (before * after, after)])
    return [(weight.view(size), bias) for weight, bias, size in zip(parts[::2], parts[1::2], sizes, strict=True)]


def tanh_activations(layers: list[tuple[Tensor, Tensor]], inputs: Tensor) -> list[Tensor]:
    """The inputs, each hidden layer's values, then the output."""
    values = [inputs]
    for weight, bias in layers[:-1]:
        values.append(torch.addmm(bias, values[-1], weight).tanh())
    return [*values, values[-1] @ layers[-1][0] + layers[-1][1]]


def jacobian(layers: list[tuple[Tensor, Tensor]], inputs: Tensor) -> tuple[Tensor, Tensor]:
    """Each case's output, and its derivative by every weight in the order of `unflatten`."""
    *values, output = tanh_activations(layers, inputs)
    back, blocks = torch.ones_like(output), []
    for (weight, _), below in zip(reversed(layers), reversed(values), strict=True):
        blocks = [(below[:, :, None] * back[:, None, :]).flatten(1), back, *blocks]
        back = back @ weight.T * (1 - below**2)
    return output[:, 0], torch.cat(blocks, dim=1)


class _AdamW:
    """torch.optim's optimisers import torch's compiler, which would add seconds to every first run."""

    def __init__(self, weights: list[Tensor], decays: list[Tensor]) -> None:
        self._weights, self._decays, self._steps = weights, decays, 0
        self._moments = [(torch.zeros_like(weight), torch.zeros_like(weight)) for weight in weights]

    @torch.no_grad()
    def step(self, gradients: Sequence[Tensor], rate: float) -> None:
        self._steps += 1
        size = rate * math.sqrt(1 - 0.99**self._steps) / (1 - 0.9**self._steps)
        for weight, decay, gradient, (mean, square) in zip(
            self._weights, self._decays, gradients, self._moments, strict=True
        ):
            mean.lerp_(gradient, 0.1)
            square.lerp_(gradient.square(), 0.01)
            weight.mul_(1 - rate * decay).addcdiv_(mean, square.sqrt().add_(1e-8), value=-size)


def _forward(layers: list[tuple[Tensor, Tensor]], values: Tensor) -> Tensor:
    for weight, bias in layers[:-1]:
        values = torch.baddbmm(bias, values, weight).relu_()
    return torch.baddbmm(layers[-1][1], values, layers[-1][0])


def _loss(output: Tensor, target: Tensor) -> Tensor:
    """Squared error of the mean, up to outliers, plus the pinball loss of the 5% and 95% quantiles around it."""
    mean, spread = output[..., 0], output[..., 1:].clamp(-9, 4).exp()
    miss = (target - mean.detach())[..., None] * torch.tensor([-1.0, 1.0]) - spread
    return torch.nn.functional.huber_loss(mean, target, delta=2.0) + (miss.relu() - 0.05 * miss).mean()


def _votes(errors: Tensor) -> Tensor:
    """Shares, one a member, under which the blend of [member, case] errors is small. A ridge keeps them spread."""
    products = errors.double() @ errors.double().T
    products = products / (products.diagonal().mean() + 1e-12) + 0.01 * torch.eye(len(errors))
    votes = torch.full((len(errors),), 1 / len(errors), dtype=torch.float64)
    for _ in range(300):
        votes = (votes.log() - 2 * products @ votes).softmax(dim=0)
    return votes.float()


def _initial(widths: Sequence[int], members: int, random: torch.Generator) -> list[tuple[Tensor, Tensor]]:
    return [
        (torch.randn(members, before, after, generator=random) / math.sqrt(before), torch.zeros(members, 1, after))
        for before, after in pairwise(widths)
    ]


def _tensors(*sets: Examples) -> list[Tensor]:
    return [torch.from_numpy(np.ascontiguousarray(array)) for part in sets for array in (part.inputs, part.target)]


def _arrays(layers: list[tuple[Tensor, Tensor]]) -> Layers:
    return [(weight.detach().numpy().copy(), bias.detach().numpy().copy()) for weight, bias in layers]


@contextmanager
def _one_thread() -> Iterator[None]:
    """Threads gain little on matrices this small, and would make the result depend on the machine's core count."""
    before = torch.get_num_threads()
    torch.set_num_threads(1)
    try:
        yield
    finally:
        torch.set_num_threads(before)
