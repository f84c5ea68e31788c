"""A user's device is an equal of the cars."""

from dataclasses import dataclass, replace

import cvxpy as cp
import numpy as np
import pytest
from own_classes import HomeBattery

import gridchorus as gc
from gridchorus import extend


@dataclass(frozen=True)
class Dump(extend.Device):
    """A load with no state that is paid for each kWh, and has a step of its own in closed form."""

    paid_per_kwh: float = 0.04

    def units(self, aggregators):
        return extend.Units.all_day(aggregators[:2], rating_kw=1.5)

    def model(self, data):
        power = cp.Variable(len(data.units.slot))
        cost = -self.paid_per_kwh * data.step_hours * cp.sum(power)
        return extend.DeviceModel(power, cost, [power >= 0, power <= data.units.connected_kw])

    def solver(self, data):
        return DumpSolver(data, self.paid_per_kwh)


class DumpSolver(extend.DeviceSolver):
    def __init__(self, data, paid_per_kwh):
        super().__init__(data, np.zeros(len(data.units.slot)))
        self.paid_per_kwh = paid_per_kwh

    def prox(self, price, penalty):
        gain = self.paid_per_kwh - price
        share = np.clip(gain / penalty, 0, 1) if penalty else np.where(gain > 0, 1.0, 0.0)
        return extend.Response(share, self.cost(share[0] * self.units.connected_kw))

    def cost(self, power_kw):
        return -self.paid_per_kwh * self.data.step_hours * power_kw.sum()


@dataclass(frozen=True)
class KernelBattery(extend.Storage):
    """The same as `HomeBattery`, on the cars' kernel."""

    terms = (gc.Cost(), gc.Wear(per_kwh=0.005, quadratic_per_kwh=0))

    efficiency: float = 1.0
    limit: float = 1.0

    def units(self, aggregators):
        limits = dict(charge_limit=self.limit, discharge_limit=self.limit)
        losses = dict(charge_efficiency=self.efficiency, discharge_efficiency=self.efficiency)
        energies = dict(initial_kwh=3, min_kwh=0, max_kwh=6, final_min_kwh=3, final_max_kwh=6)
        return extend.Batteries.all_day(aggregators, 2.0, 2, **limits, **losses, **energies)


@pytest.fixture(scope="module")
def central(day):
    return gc.plan(day, devices=HomeBattery(), coordination="central")


def test_a_day_worked_by_hand(day):
    """Two cheap hours fill 3 kWh, the dear ones take 6, and the last two, cheap again, refill 3."""
    study = gc.study(day.replace({"horizon.hours": 7, "network.vmin": 0.9}, aggregator="none", dso="none"))
    price = np.array([0.1, 0.1, 0.5, 0.5, 0.5, 0.2, 0.2])
    prices = replace(study.scenario.prices, import_per_kwh=price, export_per_kwh=price)
    study = replace(study, scenario=replace(study.scenario, prices=prices))
    saved = gc.plan(study).objective - gc.plan(study, devices=HomeBattery(each=1)).objective
    assert saved == pytest.approx(5 * (6 * 0.5 - 3 * 0.1 - 3 * 0.2 - 12 * 0.005), abs=5e-3)


def test_the_run_folder_holds_its_schedule_and_passes_the_checker(day, tmp_path, check_run):
    gc.plan(day, devices=HomeBattery(), out=tmp_path)
    result = gc.load_run(tmp_path)
    table = result.tables["device_schedule"]
    assert table.device_id.unique().tolist() == [f"home_battery {number}" for number in range(1, 11)]
    assert table.power_kw.abs().max() > 1
    np.testing.assert_allclose(table.state, 3 + table.groupby("device_id").power_kw.cumsum(), atol=1e-9)
    assert table.state.between(table.state_low - 1e-6, table.state_high + 1e-6).all()
    by_aggregator = table.groupby(["aggregator", "time"], sort=False).power_kw.sum()
    np.testing.assert_allclose(by_aggregator, result.aggregators.other_kw, atol=1e-9)
    assert any("cvxpy path" in note and "home_battery" in note for note in result.notes)
    assert check_run(tmp_path).startswith("optimal")


def test_a_step_of_its_own_needs_no_cvxpy_and_equals_its_model(day):
    loop = gc.plan(day, devices=Dump())
    assert loop.objective == pytest.approx(gc.plan(day, devices=Dump(), coordination="central").objective, rel=1e-4)
    assert loop.ok and loop.tables["device_schedule"].power_kw.max() > 0.5
    assert not any("cvxpy" in note for note in loop.notes)


def test_storage_on_the_cars_kernel_equals_the_same_battery_in_cvxpy(day, central):
    result = gc.plan(day, devices=KernelBattery())
    assert result.ok and result.objective == pytest.approx(central.objective, rel=1e-4)
    assert not any("cvxpy" in note for note in result.notes)


def test_it_goes_through_lossy_links(day, central):
    result = gc.plan(day.replace({"links.loss": 0.1}), devices=KernelBattery())
    assert result.ok and result.objective == pytest.approx(central.objective, rel=1e-4)


def test_it_is_resumed_and_another_device_is_another_scenario(day, central, tmp_path):
    gc.plan(day.replace({"coordination.max_iterations": 5}), devices=HomeBattery(), out=tmp_path)
    with pytest.raises(gc.StorageError, match="It differs in: devices"):
        gc.plan({"coordination.max_iterations": 500, "devices.home_battery.wear_per_kwh": 0.1}, resume=tmp_path)
    result = gc.plan({"coordination.max_iterations": 500}, resume=tmp_path)
    assert result.ok and result.objective == pytest.approx(central.objective, rel=1e-4)


def test_it_is_held_with_a_silent_aggregator(day):
    keys = {"network.vmin": 0.95, "coordination.tolerance": 1e-3}
    cut_short = gc.plan(day.replace(keys | {"coordination.max_iterations": 3}), devices=HomeBattery())
    silent = gc.plan(day.replace(keys | {"links.silent": {"675": 3}}), devices=HomeBattery())
    held, last = (each.tables["device_schedule"].query("aggregator == '675'").power_kw for each in (silent, cut_short))
    assert silent.ok and last.abs().max() > 0.1
    np.testing.assert_allclose(held, last, atol=1e-9)


def test_its_baseline_is_what_uncoordinated_charging_is_compared_with(day):
    @dataclass(frozen=True)
    class AlwaysOn(Dump):
        def baseline_kw(self, data):
            return data.units.connected_kw

    with_it, without = (gc.plan(day, devices=each, coordination="uncoordinated") for each in (AlwaysOn(), "none"))
    np.testing.assert_allclose(with_it.slots.load_kw - without.slots.load_kw, 3.0)
    assert with_it.about.layer_objectives["ev"] - without.about.layer_objectives["ev"] == pytest.approx(-0.04 * 3 * 24)


def test_a_model_that_its_own_physics_contradicts_is_not_optimal(day):
    @dataclass(frozen=True)
    class Leaking(HomeBattery):
        def next_state(self, data, now, power_kw):
            return 0.9 * now.state + now.hours * power_kw

    result = gc.plan(day, devices=Leaking(each=1), coordination="central")
    assert result.status == "infeasible" and "replay of the device leaking" in result.about.reason
    assert set(result.violations.kind) == {"state"} and (result.violations.value < 0).all()
    assert "Leaking 1 has a state of -" in result._repr_html_()


def shares_a_limit(self, data):
    """A limit on all units together, which binds only in a batch of hundreds."""
    model = HomeBattery.model(self, data)
    total_kw = cp.sum(cp.reshape(model.power_kw, (len(data.units), -1), order="C"), axis=0)
    return replace(model, constraints=[*model.constraints, total_kw <= 500])


@pytest.mark.parametrize(
    ("methods", "message"),
    [
        ({"units": extend.Device.units}, r"needs a method units\(aggregators\)"),
        ({"model": extend.Device.model}, r"needs a method model\(data\)"),
        ({"units": lambda self, aggregators: [1, 2]}, "must be Units, not a list"),
        ({"units": lambda self, aggregators: extend.Units.all_day(aggregators, 0.0)}, "rating_kw above zero"),
        ({"units": lambda self, aggregators: extend.Units.all_day([*aggregators] * 2, 1.0)}, "aggregators from 0 to 4"),
        ({"model": lambda self, data: extend.DeviceModel(cp.Variable(3))}, "one value for each entry"),
        ({"model": lambda self, data: extend.DeviceModel(cp.Variable(3), -cp.abs(cp.Variable()))}, "is not convex"),
        ({"model": shares_a_limit}, "links one unit to another"),
        ({"next_state": lambda self, data, now, power_kw: None}, "is not a number"),
        ({"initial_state": extend.Device.initial_state}, "is not a number"),
        ({"baseline_kw": lambda self, data: np.zeros(len(data.units))}, r"by entry, must have the shape \(72,\)"),
        ({"state_bounds": lambda self, data: (np.zeros(len(data.units)), 6)}, "one number or by entry"),
        ({"capacity_kwh": 12.0}, "default for capacity_kwh that has no effect"),
    ],
)
def test_a_faulty_device_is_refused_by_name(day, methods, message):
    with pytest.raises(gc.TermError, match=f"device faulty.*{message}"):
        gc.plan(day, devices=type("Faulty", (HomeBattery,), methods)())


def test_it_is_not_dropped_in_silence_from_an_operated_day(day):
    with pytest.raises(gc.SettingError, match="only EVs can be operated"):
        gc.operate(day, devices=HomeBattery())


def test_a_sum_of_squares_over_all_units_is_no_link(day):
    class Smooth(HomeBattery):
        def model(self, data):
            model = super().model(data)
            return replace(model, cost=model.cost + 0.01 * cp.sum_squares(cp.pos(model.power_kw - 1)))

    assert gc.plan(day, devices=Smooth(), coordination="central").ok


@pytest.mark.parametrize(
    ("wrong", "message"), [({"limit": 3}, "shares of the rating"), ({"efficiency": 90}, "at most 1")]
)
def test_batteries_with_values_in_the_wrong_unit_are_refused(day, wrong, message):
    with pytest.raises(gc.TermError, match=f"device kernel_battery need .*{message}"):
        gc.plan(day, devices=KernelBattery(**wrong))


def test_central_holds_a_lossy_battery_to_the_loops_directions_under_negative_prices(day):
    keys = {"prices.per_kwh": -0.3, "fleet.size": 0, "network.vmin": 0.9}
    settings = day.replace(keys, prices="flat", devices=KernelBattery(efficiency=0.9))
    loop, central = (gc.plan(settings, coordination=name) for name in ("single_loop", "central"))
    assert loop.ok and central.ok and any("directions" in note for note in central.notes)
    # The loop's schedule is open to central, which may do better where a battery is idle and so has no direction.
    assert loop.about.lower_bound <= central.objective <= loop.objective + 1e-4 * abs(loop.objective)
