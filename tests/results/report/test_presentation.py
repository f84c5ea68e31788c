"""The terminal's summary, the report and the plots."""

import base64
import io
import re
from dataclasses import replace
from html.parser import HTMLParser
from xml.etree import ElementTree

import numpy as np
import pandas as pd
import pytest
from results_cases import at_once, day, evenly, ieee13, plain_result, result_of, with_sessions
from rich.console import Console

from gridchorus.errors import SettingError
from gridchorus.results.plots.accessor import compare
from gridchorus.results.report import html as report
from gridchorus.results.report.terminal import progress, show
from gridchorus.results.result import Result
from gridchorus.results.summary import Section
from gridchorus.scenario.scenario import Aggregators

ODD = "<b>[/x]$\\q$&日"


class Page(HTMLParser):
    """The tags, links and text of a page of HTML."""

    def __init__(self, html):
        super().__init__()
        self.tags = set()
        self.links = []
        self.text = ""
        self.feed(html)

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)
        self.links += [value for name, value in attrs if name in ("src", "href")]

    def handle_data(self, data):
        self.text += data

    def pictures(self):
        found = [link.partition(",")[2] for link in self.links if link.startswith("data:image/svg")]
        return ["".join(ElementTree.fromstring(base64.b64decode(svg)).itertext()) for svg in found]


@pytest.fixture(scope="module")
def odd():
    """Names that mean something in HTML, rich markup and mathtext."""
    scenario = day(ieee13(), cars=3, v2g=True)
    scenario = with_sessions(scenario, session_id=np.array([ODD, "_b", "c\x1b[2J"]))
    aggregators = replace(scenario.aggregators, name=(ODD, "_2", "3", "4", "5"))
    prices = replace(scenario.prices, currency="$<b>$")
    scenario = replace(scenario, aggregators=aggregators, prices=prices, notes=(ODD + "\x1b[2J",))
    solution = evenly(scenario, cap_kw=np.array([1.0, *[np.inf] * 4]))
    solution = replace(solution, details={"hot_spot_c": 60 + solution.ev_kw})
    result = Result.of(scenario, replace(ieee13(), name=ODD), solution, at_once(scenario), config={"name": ODD})
    return result.extended(
        tables={"bills": pd.DataFrame({"who": [ODD, "b"], "energy_cost": [1.0, np.nan]})},
        sections=[
            Section(ODD, ODD, "bills"),
            Section("Bars", table="bills", chart="bars", x="who"),
            Section("Lines", table="slots", chart="lines", y=("base_kw", "load_kw", "lowest_voltage_pu")),
        ],
    )


def printed(result, **options):
    console = Console(file=io.StringIO(), width=80, **options)
    show(result, "runs/[one]", console)
    return console.file.getvalue()


def test_the_table_sets_the_run_beside_uncoordinated_charging():
    result = plain_result()
    text = printed(result)
    peak = result.comparison.loc["peak_kw"]
    change = f"{100 * (peak.schedule / peak.uncoordinated - 1):+.1f}%"
    assert ["Peak", "load", "(kW)", f"{peak.schedule:,.1f}", f"{peak.uncoordinated:,.1f}", change] in map(
        str.split, text.splitlines()
    )
    for name in ("optimal", "cost", "Lowest AC", "Highest AC", "Highest loading", "Unmet energy", "runs/[one]"):
        assert name in text


def test_users_text_stays_text_in_the_terminal(odd):
    text = printed(odd)
    assert f"Limit: Aggregator {ODD} draws" in text
    assert "\x1b" not in text
    narrow = io.TextIOWrapper(io.BytesIO(), encoding="ascii")
    show(odd, console=Console(file=narrow))
    assert b"infeasible" in narrow.buffer.getvalue()


@pytest.mark.parametrize("terminal", [False, True])
def test_progress_is_live_only_in_a_terminal(terminal):
    console = Console(file=io.StringIO(), force_terminal=terminal, width=100, _environ={"TERM": "xterm"})
    with progress(console) as watch:
        assert not any(map(watch, plain_result().solution.history))
    assert "Iteration 12" in console.file.getvalue() if terminal else not console.file.getvalue()


def test_the_report_is_offline_and_shows_users_text_as_text(odd):
    page = Page(odd.report())
    assert all(link.startswith(("data:", "#")) for link in page.links)
    assert not page.tags & {"b", "script"}
    assert page.text.count(ODD) >= 6
    load, *others = page.pictures()
    assert len(others) == 8
    assert f"Aggregator {ODD}" in load
    assert "Hot spot, by aggregator" in others[-1]
    card = Page(odd._repr_html_())
    assert ODD in card.text
    assert "b" not in card.tags


def test_the_report_stays_small_with_many_aggregators_slots_and_notes():
    network = ieee13(scale=20)
    count = 1500
    scenario = day(network, cars=2000, slots=200, step=5)
    rng = np.random.default_rng(0)
    aggregators = Aggregators(tuple(map(str, range(count))), rng.choice(scenario.load.bus, count), np.ones(count))
    scenario = with_sessions(scenario, aggregator=rng.integers(count, size=2000))
    scenario = replace(scenario, aggregators=aggregators, notes=tuple(f"{i} " + '"' * 5000 for i in range(2000)))
    result = result_of(scenario, network, config="'" * 10**6)
    noise = pd.DataFrame({"step": np.arange(30_000), "load_kw": rng.random(30_000)})
    sections = [Section("Noise", table="noise", chart="lines", x="step"), Section("All", table="aggregators")]
    html = result.extended(tables={"noise": noise}, sections=sections).report()
    assert len(html.encode()) < 2e6
    assert "Peaks of all 1,500" in Page(html).pictures()[0]
    assert "The first 40 of 300,000 rows" in html


def test_sections_beyond_the_size_budget_are_counted(monkeypatch):
    monkeypatch.setattr(report, "_BUDGET_BYTES", 1000)
    assert "7 more sections are left out" in plain_result().report()


@pytest.mark.parametrize(("cars", "slots", "level"), [(0, 1, 0.5), (4, 48, 30)])
def test_empty_and_collapsed_runs_have_a_report(cars, slots, level):
    scenario = day(ieee13(), cars, slots=slots, level=level)
    pictures = Page(Result.of(scenario, ieee13(), at_once(scenario)).report()).pictures()
    assert len(pictures) == 5
    assert "Collapse" in pictures[1] if cars else "There are no sessions" in pictures[3]


def test_plots_draw_the_results_own_numbers():
    result = plain_result()
    lines = {line.get_label(): line.get_ydata()[:-1] for line in result.plot.load(["652"]).axes[1].lines}
    own = result.aggregators[result.aggregators.aggregator == "652"]
    assert lines["Coordinated"] == pytest.approx(own.load_kw.to_numpy())
    assert lines["Uncoordinated"] == pytest.approx(own.uncoordinated_load_kw.to_numpy())
    heat = result.plot.schedules("652").axes[0].images[0].get_array()
    assert heat.filled(0).sum(axis=0) == pytest.approx(own.ev_kw.to_numpy())
    assert result.plot.schedules(most=40).axes[0].images[0].get_array().shape == (40, 48)
    assert result.plot.voltage()._repr_png_().startswith(b"\x89PNG")


def test_the_feeder_is_red_exactly_where_a_limit_is_broken():
    result = plain_result()
    before, after = (axes.collections[1].get_facecolors() for axes in result.plot.feeder().axes[:2])
    broken = (result.nodes.uncoordinated_lowest_voltage_pu < 0.97).sum()
    assert [np.count_nonzero((shown[:, 0] > 0.7) & (shown[:, 1] < 0.2)) for shown in (before, after)] == [broken, 0]
    assert result.plot.feeder("2024-06-12 18:40").axes[0].get_title("left") == "2024-06-12 18:30 CEST"


def test_ticks_follow_the_local_clock_over_its_change():
    axes = result_of(day(ieee13(), cars=2, start="2024-10-26T12:00", slots=50)).plot.voltage().axes[0]
    hours = {re.sub(r"\n.*", "", text.get_text()): 24 * text.get_position()[0] for text in axes.get_xticklabels()}
    assert hours["03:00"] - hours["00:00"] == pytest.approx(4)


def test_wrong_arguments_of_plots_name_the_choices():
    plot = plain_result().plot
    calls = {"it has 646": lambda: plot.load(["1"]), "ev_kw": lambda: plot.profile("x")}
    calls |= {"outside the horizon": lambda: plot.feeder("2020-01-01"), "not a date": lambda: plot.feeder("soon")}
    for message, call in calls.items():
        with pytest.raises(SettingError, match=message):
            call()


def test_compared_runs_are_named_by_what_differs():
    scenario = day(ieee13(), cars=5, start="2024-06-20T12:00")
    other = Result.of(scenario, ieee13(), at_once(scenario), config={"seed": 0, "fleet": {"size": 5}})
    bars = compare([plain_result(), other]).axes[0]
    assert [text.get_text() for text in bars.get_yticklabels()] == ["fleet.size=300", "fleet.size=5"]
    assert [bar.get_width() for bar in bars.patches] == [plain_result().metrics["cost"], other.metrics["cost"]]
