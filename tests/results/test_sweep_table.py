"""Many runs as one table."""

import pandas as pd
import pytest
from results_cases import day, ieee13, plain_result, result_of

from gridchorus.errors import InputError
from gridchorus.results.many_runs import sweep, tabulate


def run(size, seed=0):
    config = {"out": f"at/{size}", "seed": seed, "fleet": {"size": size}, "ev": {"_target_": f"terms.Of{size}"}}
    return result_of(day(ieee13(), size, seed), config=config)


def test_a_sweep_and_its_folders_give_one_table(tmp_path):
    sizes = {"2": 3, "10": 6}
    for number, size in sizes.items():
        run(size).save(tmp_path / number, report=False)
    (tmp_path / "other").mkdir()
    swept = sweep(run, size=[3, 6])
    read = tabulate(tmp_path)
    assert read.iloc[:, :3].to_dict("list") == {"run": ["2", "10"], "fleet.size": [3, 6], "ev": ["Of3", "Of6"]}
    pd.testing.assert_frame_equal(swept.iloc[:, 1:], read.iloc[:, 3:])
    assert swept.cost.tolist() == [run(3).metrics["cost"], run(6).metrics["cost"]]
    assert swept.ev_solves.tolist() == [36, 72]
    (tmp_path / "3/checkpoint").mkdir(parents=True)
    partial = tabulate(tmp_path)
    assert partial.status.tolist() == ["optimal", "unfinished", "optimal"]
    assert partial.columns.tolist() == read.columns.tolist()


def test_a_sweep_covers_the_grid_and_takes_named_values():
    calls = []

    def record(**settings):
        calls.append(settings)
        return plain_result()

    table = sweep(record, {"a.b": [1, 2]}, status={"low": 0.1, "high": 9})
    assert calls == [{"a.b": a, "status": status} for a in (1, 2) for status in (0.1, 9)]
    assert table.status_setting.tolist() == ["low", "high"] * 2
    assert tabulate({"mine": plain_result()}).run.tolist() == ["mine"]


def test_bad_sweeps_are_refused(tmp_path):
    for message, call in {
        "list of values for size": lambda: sweep(run, size=3),
        "no values": lambda: sweep(run, size=[]),
        "holds no run": lambda: tabulate(tmp_path),
        "no runs": lambda: tabulate([]),
    }.items():
        with pytest.raises(InputError, match=message):
            call()


def test_a_config_is_data_and_not_code(tmp_path):
    plain_result().save(tmp_path, report=False)
    (tmp_path / "config.yaml").write_text("a: !!python/name:math.pi")
    with pytest.raises(InputError, match="not plain YAML"):
        tabulate(tmp_path)
