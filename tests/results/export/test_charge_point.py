"""A day's profiles go over a WebSocket on loopback to charge points built on the `ocpp` package."""

import asyncio
import json
from importlib import import_module

import numpy as np
import pandas as pd
import pytest
from ocpp.charge_point import camel_to_snake_case
from ocpp.routing import on
from results_cases import day, ieee13, shares, solution_of, with_sessions
from websockets.asyncio.client import connect
from websockets.asyncio.server import serve

import gridchorus as gc

PACKAGES = {"1.6": "ocpp.v16", "2.0.1": "ocpp.v201", "2.1": "ocpp.v21"}


def charge_point(package, name, connection, allowed_kwh):
    """Return a charge point that takes 24 periods, and notes the energy that each connector's profile allows."""

    class Station(package.ChargePoint):
        @on("SetChargingProfile")
        def set_profile(self, **request):
            profile = request.get("cs_charging_profiles") or request["charging_profile"]
            schedule = profile["charging_schedule"]
            if isinstance(schedule, list):
                (schedule,) = schedule
            periods = schedule["charging_schedule_period"]
            if len(periods) > 24:
                return package.call_result.SetChargingProfile(status="Rejected")
            seconds = np.diff([period["start_period"] for period in periods] + [schedule["duration"]])
            watts = np.array([float(period.get("setpoint", period["limit"])) for period in periods])
            if schedule["charging_rate_unit"] == "A":
                watts *= [230 * period.get("number_phases", 3) for period in periods]
            allowed_kwh[name, request.get("connector_id") or request["evse_id"]] = watts @ seconds / 3.6e6
            return package.call_result.SetChargingProfile(status="Accepted")

    return Station(name, connection)


async def send_day(folder, version):
    """Let each charger of the index call a management system, and return the kWh by charger and connector."""
    package = import_module(PACKAGES[version])
    index = pd.read_csv(folder / "index.csv")
    allowed_kwh = {}

    async def manage(connection):
        name = connection.request.path.strip("/")
        system = package.ChargePoint(name, connection)
        listening = asyncio.create_task(system.start())
        for file in index.file[index.charger == name]:
            payload = camel_to_snake_case(json.loads((folder / file).read_text()))
            await system.call(package.call.SetChargingProfile(**payload), suppress=False)
        listening.cancel()

    protocols = [f"ocpp{version}"]
    async with serve(manage, "127.0.0.1", 0, subprotocols=protocols) as server:
        port = server.sockets[0].getsockname()[1]
        for name in index.charger.unique():
            async with connect(f"ws://127.0.0.1:{port}/{name}", subprotocols=protocols, proxy=None) as connection:
                station = charge_point(package, name, connection, allowed_kwh)
                async for message in connection:
                    await station.route_message(message)
    return allowed_kwh


@pytest.mark.parametrize(
    ("version", "options", "tolerance_kwh"),
    [("1.6", {}, 1e-3), ("2.0.1", {"unit": "A", "min_current_a": 6}, 0.02), ("2.1", {}, 1e-3)],
)
def test_charge_points_accept_a_day_and_allow_each_car_its_energy(tmp_path, version, options, tolerance_kwh):
    scenario = day(ieee13(), cars=12, slots=96, step=15, v2g=version == "2.1")
    cars = np.arange(12)
    scenario = with_sessions(scenario, charger=np.array([f"CP{car // 2}" for car in cars]), connector=cars % 2 + 1)
    lowest_kw = -1 if version == "2.1" else 0
    planned_kw = np.maximum(1.5 + 2 * np.sin(np.arange(96) / 5 + cars[:, None]), lowest_kw) * shares(scenario)
    result = gc.Result.of(scenario, ieee13(), solution_of(scenario, planned_kw, "baseline"))
    planned_kwh = {(f"CP{car // 2}", car % 2 + 1): planned_kw[car].sum() / 4 for car in cars}

    gc.export(result, tmp_path / "fitted", version, max_periods=24, **options)
    assert asyncio.run(send_day(tmp_path / "fitted", version)) == pytest.approx(planned_kwh, abs=tolerance_kwh)
    if version == "1.6":
        assert gc.export(result, tmp_path / "long", version).warnings
        assert asyncio.run(send_day(tmp_path / "long", version)) == {}
