import numpy as np
import torch

from gridchorus.forecasting import fitting


def test_the_jacobian_matches_automatic_differentiation():
    random = torch.Generator().manual_seed(0)
    widths = (3, 4, 5, 1)
    flat, inputs = (torch.randn(size, generator=random, dtype=torch.float64) for size in ((47,), (6, 3)))
    wanted = torch.autograd.functional.jacobian(
        lambda flat: fitting.tanh_activations(fitting.unflatten(flat, widths), inputs)[-1][:, 0], flat
    )
    torch.testing.assert_close(fitting.jacobian(fitting.unflatten(flat, widths), inputs)[1], wanted)


def test_levenberg_marquardt_fits_a_smooth_function_closely():
    inputs = np.random.default_rng(0).uniform(-2, 2, (600, 2)).astype("f4")
    target = np.sin(inputs[:, 0]) * inputs[:, 1]
    train, held = (fitting.Examples(inputs[part], target[part]) for part in (slice(500), slice(500, None)))
    (first, bias), (last, offset) = fitting.fit_levenberg_marquardt(train, held, (12,), 80, 0, lambda _: None)
    assert np.std((np.tanh(held.inputs @ first + bias) @ last + offset)[0, :, 0] - held.target) < 0.01


def test_training_stops_early_when_there_is_only_noise_to_learn():
    random, done = np.random.default_rng(0), []
    train, held = (
        fitting.Examples(random.normal(size=(80, 5)).astype("f4"), random.normal(size=80).astype("f4")) for _ in "ab"
    )
    fitting.fit_levenberg_marquardt(train, held, (10,), 100, 0, done.append)
    assert done[-1] < 0.3


def test_training_leaves_torchs_threads_and_random_state_alone():
    examples = fitting.Examples(np.ones((10, 2), "f4"), np.ones(10, "f4"))
    threads, state = torch.get_num_threads(), torch.get_rng_state()
    fitting.fit_adam(examples, examples, (4,), 2, 20, 0, lambda _: None)
    assert torch.get_num_threads() == threads and torch.equal(torch.get_rng_state(), state)
