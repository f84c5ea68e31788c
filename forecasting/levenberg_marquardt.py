"""Fits the tanh network of Kiani's thesis by the Levenberg-Marquardt method. Importing it imports torch."""

import logging
import math
from collections.abc import Callable, Sequence
from itertools import pairwise

import torch
from torch import Tensor

from .fitting import PATIENCE, Examples, TensorLayers, initial_layers, one_thread, to_arrays
from .model import OUTPUTS, Layers

logger = logging.getLogger(__name__)

_FIRST_DAMPING = 1e-2
_LEAST_DAMPING = 1e-8
_MOST_DAMPING = 1e10
_CASES_PER_JACOBIAN = 2048


def fit_levenberg_marquardt(
    train: Examples,
    held_out: Examples,
    hidden: Sequence[int],
    epochs: int,
    seed: int,
    progress: Callable[[float], None],
) -> Layers:
    """Fit one tanh network by damped Gauss-Newton steps, until six in a row fail to improve it on `held_out`."""
    with one_thread(), torch.no_grad():
        inputs, target = train.tensors()
        held_inputs, held_target = held_out.tensors()
        widths = (inputs.shape[1], *hidden, 1)
        start = initial_layers(widths, members=1, random=torch.Generator().manual_seed(seed))
        parameters = torch.cat([tensor.ravel() for layer in start for tensor in layer])

        damping = _FIRST_DAMPING
        best = parameters
        least_error = math.inf
        epochs_without_gain = 0
        for epoch in range(1, epochs + 1):
            parameters, damping = _step(parameters, damping, widths, inputs, target)
            progress(epoch / epochs)
            error = _mean_squared_error(parameters, widths, held_inputs, held_target)
            logger.debug("Epoch %d of %d: held-out error %.5f, damping %g", epoch, epochs, error, damping)
            if error < least_error:
                best = parameters
                least_error = error
                epochs_without_gain = 0
            else:
                epochs_without_gain += 1
            if epochs_without_gain == PATIENCE or damping >= _MOST_DAMPING:
                break
        return _as_one_member(unflatten(best, widths))


def unflatten(parameters: Tensor, widths: Sequence[int]) -> TensorLayers:
    """Return views of a vector of parameters as each layer's weights [in, out] and biases [out], in that order."""
    layers = []
    rest = parameters
    for fan_in, fan_out in pairwise(widths):
        weights = fan_in * fan_out
        weight, bias, rest = rest.tensor_split([weights, weights + fan_out])
        layers.append((weight.view(fan_in, fan_out), bias))
    return layers


def tanh_activations(layers: TensorLayers, inputs: Tensor) -> list[Tensor]:
    """Return the inputs, each hidden layer's values and then the output, each as [case, neuron]."""
    *hidden_layers, (last_weight, last_bias) = layers
    activations = [inputs]
    for weight, bias in hidden_layers:
        activations.append(torch.addmm(bias, activations[-1], weight).tanh())
    return [*activations, activations[-1] @ last_weight + last_bias]


def jacobian(layers: TensorLayers, inputs: Tensor) -> tuple[Tensor, Tensor]:
    """Return each case's output, and its derivatives [case, parameter] in the order of `unflatten`."""
    *layer_inputs, output = tanh_activations(layers, inputs)
    by_bias = torch.ones_like(output)
    blocks: list[Tensor] = []
    for (weight, _), layer_input in zip(reversed(layers), reversed(layer_inputs), strict=True):
        by_weight = (layer_input[:, :, None] * by_bias[:, None, :]).flatten(1)
        blocks = [by_weight, by_bias, *blocks]
        by_bias = by_bias @ weight.T * (1 - layer_input**2)
    return output.squeeze(1), torch.cat(blocks, dim=1)


def _step(
    parameters: Tensor, damping: float, widths: Sequence[int], inputs: Tensor, target: Tensor
) -> tuple[Tensor, float]:
    """Raise the damping until a step lowers the error, and return the new parameters and the next damping.

    If no step does, the parameters stay and the damping is at its limit.
    """
    count = len(parameters)
    hessian = torch.zeros(count, count, dtype=torch.float64)
    descent = torch.zeros(count, dtype=torch.float64)
    layers = unflatten(parameters, widths)
    for chunk, wanted in zip(inputs.split(_CASES_PER_JACOBIAN), target.split(_CASES_PER_JACOBIAN), strict=True):
        output, derivatives = jacobian(layers, chunk)
        hessian += derivatives.T @ derivatives / len(target)
        descent += derivatives.T @ (wanted - output) / len(target)
    error = _mean_squared_error(parameters, widths, inputs, target)
    while damping < _MOST_DAMPING:
        trial = parameters + torch.linalg.solve(hessian + damping * torch.eye(count), descent).float()
        if _mean_squared_error(trial, widths, inputs, target) < error:
            return trial, max(damping / 10, _LEAST_DAMPING)
        damping *= 10
    return parameters, damping


def _mean_squared_error(parameters: Tensor, widths: Sequence[int], inputs: Tensor, target: Tensor) -> float:
    *_, output = tanh_activations(unflatten(parameters, widths), inputs)
    return float((output.squeeze(1) - target).square().mean())


def _as_one_member(layers: TensorLayers) -> Layers:
    """Return a network in the form of an ensemble of one.

    It gives no spreads, so those outputs are zero and its band is as wide at one time of day as at another.
    """
    *hidden_layers, (last_weight, last_bias) = [(weight[None], bias[None, None]) for weight, bias in layers]
    padding = (0, OUTPUTS - 1)
    last_layer = (torch.nn.functional.pad(last_weight, padding), torch.nn.functional.pad(last_bias, padding))
    return to_arrays([*hidden_layers, last_layer])
