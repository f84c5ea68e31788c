"""A class from outside the package on each seam gives the central optimum, in this process and on Ray."""

import numpy as np
import pandas as pd
import pytest
from manual_classes import manual_algorithms
from network.own_model import Lossless
from own_classes import Damping, Doubling, HomeBattery, Rounding, SupplyContract

import gridchorus as gc
from gridchorus.app.cli.main import main

SEAMS = {
    "device": {"devices": HomeBattery()},
    "network model": {"network.model": Lossless()},
    "term": {"dso": ["voltage_deviation", SupplyContract(limit_kw=50)], "network.vmin": 0.95},
    "algorithm": {"coordination.penalty_rule": Doubling()},
}


@pytest.fixture(scope="module")
def ray():
    with pytest.MonkeyPatch.context() as patch:
        patch.delenv("RAY_ADDRESS", raising=False)
        with gc.RayRuntime(shards=2) as runtime:
            yield runtime


@pytest.mark.parametrize("seam", SEAMS)
def test_local_and_ray_equal_central(seam, day, ray):
    settings = day.replace(SEAMS[seam])
    local = gc.plan(settings)
    on_ray = gc.plan(settings, runtime=ray)
    central = gc.plan(settings, coordination="central")
    for result in (local, on_ray, central):
        assert result.solution.status == "optimal"
        assert result.objective == pytest.approx(central.objective, rel=1e-4)
    assert local.about.lower_bound <= central.objective + 1e-6
    assert on_ray.objective == pytest.approx(local.objective, rel=1e-6)

    without = gc.plan(day.replace({"network.vmin": settings.network.vmin}))
    if seam == "algorithm":
        assert local.history.ev_penalty.tolist() != without.history.ev_penalty.tolist()
    else:
        assert abs(local.objective / without.objective - 1) > 1e-3


@pytest.mark.parametrize("part", [{"accelerator": Damping(0.9)}, {"channel": Rounding()}])
def test_an_accelerator_and_a_channel_give_the_same_on_ray(part, day, ray):
    local, on_ray = (gc.plan(day, coordination=gc.SingleLoop(**part), runtime=runtime) for runtime in ("local", ray))
    assert on_ray.ok and on_ray.objective == pytest.approx(local.objective, rel=1e-6)


def test_classes_of_a_cell_give_the_same_messages_on_ray(day, ray):
    cell = {"__name__": "__main__"}
    exec(manual_algorithms(), cell)
    optimum = gc.plan(day, coordination="central").objective
    parts = {"penalty_rule": cell["Doubling"](), "accelerator": cell["Momentum"](), "channel": cell["Deadband"]()}
    for method in (gc.SingleLoop(1e-3, relaxation=1.0, record=True, **parts), cell["PrimalDual"](1e-3, record=True)):
        local, on_ray = (gc.plan(day, coordination=method, runtime=runtime) for runtime in ("local", ray))
        assert on_ray.status == "optimal" and on_ray.about.lower_bound <= optimum * (1 + 1e-7)
        assert on_ray.objective == pytest.approx(optimum, rel=1e-3)
        pd.testing.assert_frame_equal(on_ray.iterates, local.iterates, atol=1e-6)


@pytest.mark.parametrize("coordination", ["spectral", "dual_decomposition"])
def test_noise_rounding_loss_and_delay_together_are_the_same_on_ray(day, ray, coordination):
    links = {"links.noise_kw": 0.05, "links.quantise_kw": 0.02, "links.loss": 0.1, "links.max_delay": 1}
    settings = day.replace(coordination=coordination).replace(links | {"coordination.max_iterations": 8})
    local, on_ray = (gc.plan(settings, runtime=runtime).history for runtime in ("local", ray))
    np.testing.assert_allclose(on_ray[["objective", "ev_penalty"]], local[["objective", "ev_penalty"]], rtol=1e-7)


def test_all_four_work_together_from_a_config_folder_and_repeat_from_the_run_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for group, name, target in (("devices", "battery", "HomeBattery"), ("dso", "contract", "SupplyContract")):
        (tmp_path / "mine" / group).mkdir(parents=True)
        (tmp_path / "mine" / group / f"{name}.yaml").write_text(f"{name}:\n  _target_: own_classes.{target}\n")
    keys = """
        forecast=perfect runtime=local scale=0.1 horizon.step_minutes=120 network.vmin=0.95 coordination.tolerance=1e-3
        devices=battery devices.battery.each=1 dso=contract dso.contract.limit_kw=120
        network.model._target_=network.own_model.Lossless coordination.penalty_rule._target_=own_classes.Doubling
    """
    main(["run", "--config-dir", "mine", *keys.split(), "out=run"])
    first = gc.load_run("run")
    assert (first.about.model, first.tables["device_schedule"].device_id.nunique()) == ("lossless", 5)
    assert "unused_supply_kw" in first.metrics
    again = gc.plan("run")
    assert (again.objective, again.iterations) == (first.objective, first.iterations)


def test_a_model_that_leaves_out_losses_is_caught_by_the_ac_check_and_says_why(day):
    result = gc.plan(day.replace({"network.model": Lossless()}))
    assert (result.solution.status, result.status) == ("optimal", "infeasible")
    assert Lossless.caveat in result.about.reason
