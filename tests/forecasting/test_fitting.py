"""The two ways of fitting a network."""

import numpy as np
import torch

from gridchorus.forecasting import fitting, levenberg_marquardt


def test_the_jacobian_matches_automatic_differentiation():
    random = torch.Generator().manual_seed(0)
    widths = (3, 4, 5, 1)
    flat = torch.randn(47, generator=random, dtype=torch.float64)
    inputs = torch.randn(6, 3, generator=random, dtype=torch.float64)
    wanted = torch.autograd.functional.jacobian(
        lambda flat: levenberg_marquardt.tanh_activations(levenberg_marquardt.unflatten(flat, widths), inputs)[-1][
            :, 0
        ],
        flat,
    )
    torch.testing.assert_close(
        levenberg_marquardt.jacobian(levenberg_marquardt.unflatten(flat, widths), inputs)[1], wanted
    )


def test_levenberg_marquardt_fits_a_smooth_function_closely():
    inputs = np.random.default_rng(0).uniform(-2, 2, (600, 2)).astype("f4")
    target = np.sin(inputs[:, 0]) * inputs[:, 1]
    train = fitting.Examples(inputs[:500], target[:500])
    held = fitting.Examples(inputs[500:], target[500:])
    (first, bias), (last, offset) = levenberg_marquardt.fit_levenberg_marquardt(
        train, held, (12,), 80, 0, lambda _: None
    )
    assert np.std((np.tanh(held.inputs @ first + bias) @ last + offset)[0, :, 0] - held.target) < 0.01


def test_training_stops_early_when_there_is_only_noise_to_learn():
    random = np.random.default_rng(0)

    def noise():
        return fitting.Examples(random.normal(size=(80, 5)).astype("f4"), random.normal(size=80).astype("f4"))

    done = []
    levenberg_marquardt.fit_levenberg_marquardt(noise(), noise(), (10,), 100, 0, done.append)
    assert done[-1] < 0.3


def test_adamw_follows_torchs_with_a_weight_decay_for_each_member():
    random = torch.Generator().manual_seed(0)
    decays = torch.tensor([0.2, 5.0], dtype=torch.float64)
    weights = torch.randn(2, 4, 3, generator=random, dtype=torch.float64)
    members = [member.clone() for member in weights]
    groups = [{"params": [member], "weight_decay": float(decay)} for member, decay in zip(members, decays, strict=True)]
    theirs = torch.optim.AdamW(groups, lr=0.01, betas=(0.9, 0.99))
    ours = fitting._AdamW([weights], [decays.view(-1, 1, 1)])
    for _ in range(50):
        gradients = torch.randn(2, 4, 3, generator=random, dtype=torch.float64)
        ours.step([gradients], 0.01)
        for member, gradient in zip(members, gradients, strict=True):
            member.grad = gradient
        theirs.step()
    torch.testing.assert_close(weights, torch.stack(members), rtol=0, atol=1e-6)


def test_training_leaves_torchs_threads_and_random_state_alone():
    examples = fitting.Examples(np.ones((10, 2), "f4"), np.ones(10, "f4"))
    threads = torch.get_num_threads()
    state = torch.get_rng_state()
    fitting.fit_adam(examples, examples, (4,), 2, 20, 0, lambda _: None)
    assert torch.get_num_threads() == threads and torch.equal(torch.get_rng_state(), state)
