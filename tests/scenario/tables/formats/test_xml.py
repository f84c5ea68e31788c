"""ENTSO-E's and Green Button's XML, in files that are written here."""

import numpy as np
import pytest

from gridchorus.errors import DataError
from gridchorus.scenario.readers.inspection import inspect_table
from gridchorus.scenario.readers.load import read_load
from gridchorus.scenario.readers.prices import read_prices
from gridchorus.scenario.tables.options import TableOptions

NOON = 1_751_371_200  # 2025-07-01 12:00 UTC
EUROS = "<currency_Unit.name>EUR</currency_Unit.name><price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
MEGAWATTS = "<quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"


@pytest.fixture
def xml(tmp_path):
    def write(text, encoding="utf-8"):
        path = tmp_path / "download.xml"
        path.write_text(f'<?xml version="1.0" encoding="{encoding}"?>\n{text}', encoding)
        return path

    return write


def period(values, first_hour=0, hours=None, resolution="PT60M", tag="price.amount"):
    """A value of None is a point that is left out."""
    points = "".join(
        f"<Point><position>{position}</position><{tag}>{value}</{tag}></Point>"
        for position, value in enumerate(values, 1)
        if value is not None
    )
    last_hour = first_hour + (hours or len(values))
    span = f"<start>2025-07-01T{first_hour:02}:00Z</start><end>2025-07-01T{last_hour:02}:00Z</end>"
    return f"<Period><timeInterval>{span}</timeInterval><resolution>{resolution}</resolution>{points}</Period>"


def time_series(*periods, curve="A01", area="10YAA", unit=EUROS):
    head = f"<mRID>1</mRID><in_Domain.mRID>{area}</in_Domain.mRID>{unit}<curveType>{curve}</curveType>"
    return f"<TimeSeries>{head}{''.join(periods)}</TimeSeries>"


def document(*series, root="Publication", kind="A44"):
    namespace = "urn:iec62325.351:tc57wg16:451-3:publicationdocument:7:3"
    return f'<{root}_MarketDocument xmlns="{namespace}"><type>{kind}</type>{"".join(series)}</{root}_MarketDocument>'


def per_mwh(path, **options):
    return (1e3 * read_prices(path, TableOptions(**options)).columns["price_per_kwh"]).round(9).tolist()


def test_series_and_periods_join_across_a_change_of_resolution(xml):
    quarters = period([1, 2, 3, 4], first_hour=3, hours=1, resolution="PT15M")
    path = xml(document(time_series(quarters), time_series(period([0.5, -7]), period([9], 2)), time_series(quarters)))
    series = read_prices(path)
    assert per_mwh(path) == [0.5, -7, 9, 1, 2, 3, 4] and series.currency == "EUR"
    assert series.start[0] == np.datetime64("2025-07-01T00:00") and series.end[-1] == np.datetime64("2025-07-01T04:00")


def test_an_omitted_point_repeats_the_last_only_in_blocks(xml):
    points = period([5, None, 8, None, None])
    assert per_mwh(xml(document(time_series(points, curve="A03")))) == [5, 5, 8, 8, 8]
    assert per_mwh(xml(document(time_series(points)))) == [5, 8]


def test_prefixed_names_and_utf_16_are_read(xml):
    text = document(time_series(period([5, 6]))).replace("<", "<n:").replace("<n:/", "</n:").replace("xmlns", "xmlns:n")
    assert per_mwh(xml(text, "utf-16")) == [5, 6]


def test_several_products_or_areas_need_a_choice(xml):
    quarters = period([1, 2, 3, 4], hours=1, resolution="PT15M")
    path = xml(document(time_series(period([5])), time_series(quarters), time_series(period([7]), area="10YBB")))
    with pytest.raises(DataError, match=r"3 series.*prices\.column.*PT60M"):
        inspect_table(path)
    assert per_mwh(path, column="PT60M") == [5] and per_mwh(path, column="10YBB") == [7]


def test_load_is_in_megawatts(xml):
    points = period([2, 3], hours=1, resolution="PT30M", tag="quantity")
    inspection = inspect_table(xml(document(time_series(points, unit=MEGAWATTS), root="GL", kind="A65")))
    assert inspection.kind == "load" and inspection.to_frame().load_kw.tolist() == [2000, 3000]


def test_a_folder_of_documents_is_joined(xml, tmp_path):
    xml(document(time_series(period([5])))).rename(tmp_path / "first.xml")
    xml(document(time_series(period([6], 1))))
    assert per_mwh(tmp_path) == [5, 6]


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (
            document("<Reason><code>999</code><text>Nothing found</text></Reason>", root="Acknowledgement"),
            "Nothing found",
        ),
        (document(time_series(period([1])), root="GL", kind="A75"), "generation by type"),
        (document(), "no TimeSeries"),
        (document(time_series(period([1, 2, 3], hours=2))), "from 1 to 2"),
        (document(time_series(period([1], resolution="P1M"))), "P1M"),
        (document(time_series(period([1]), curve="A05")), "curve type A05"),
        (document(time_series(period(["x"]))), "TimeSeries 1"),
        (document(time_series(period([1])))[:-30], "cut short"),
        (
            document(time_series(period([1], resolution="PT1S"), curve="A03")).replace("<end>2025", "<end>9025"),
            "memory",
        ),
    ],
)
def test_faults_of_a_market_document_are_named(xml, text, cause):
    with pytest.raises(DataError, match=cause):
        inspect_table(xml(text))


def entry(kind, body, own, *related, title=""):
    links = f'<link rel="self" href="{own}"/><link rel="up" href="{own.rpartition("/")[0]}"/>'
    links += "".join(f'<link rel="related" href="{link}"/>' for link in related)
    return f"<entry>{links}<title>{title}</title><content><espi:{kind}>{body}</espi:{kind}></content></entry>"


def usage_point(number, title="", service=0):
    body = f"<espi:ServiceCategory><espi:kind>{service}</espi:kind></espi:ServiceCategory>"
    return entry("UsagePoint", body, f"/UsagePoint/{number}", f"/UsagePoint/{number}/MeterReading", title=title)


def meter_reading(point, number, values, seconds=900, start=NOON, **facts):
    """The block comes first, so that only its links say what it is."""
    own = f"/UsagePoint/{point}/MeterReading/{number}"
    facts = {"uom": 72, "flowDirection": 1, "powerOfTenMultiplier": 0, "accumulationBehaviour": 4} | facts
    readings = "".join(
        f"<espi:IntervalReading><espi:timePeriod><espi:duration>{seconds}</espi:duration><espi:start>"
        f"{start + index * seconds}</espi:start></espi:timePeriod>"
        f"<espi:value>{value}</espi:value></espi:IntervalReading>"
        for index, value in enumerate(values)
    )
    reading_type = "".join(f"<espi:{name}>{value}</espi:{name}>" for name, value in facts.items())
    return (
        entry("IntervalBlock", readings, f"{own}/IntervalBlock/1")
        + entry("MeterReading", "", own, f"{own}/IntervalBlock", f"/ReadingType/{point}{number}")
        + entry("ReadingType", reading_type, f"/ReadingType/{point}{number}")
    )


def feed(*entries):
    return f'<feed xmlns="http://www.w3.org/2005/Atom" xmlns:espi="http://naesb.org/espi">{"".join(entries)}</feed>'


def kw(path, **options):
    return {name: values.round(9).tolist() for name, values in read_load(path, TableOptions(**options)).columns.items()}


@pytest.mark.parametrize(
    ("values", "facts"),
    [
        ([250, 500], {}),
        ([250_000, 500_000], {"powerOfTenMultiplier": -3}),
        ([1, 2], {"uom": 38, "powerOfTenMultiplier": 3}),
        ([9000, 9250, 9750], {"accumulationBehaviour": 1, "start": NOON - 900}),
    ],
)
def test_units_multipliers_and_registers_give_the_same_power(xml, values, facts):
    inspection = inspect_table(xml(feed(usage_point(1), meter_reading(1, 1, values, **facts))))
    assert inspection.to_frame().load_kw.tolist() == pytest.approx([1, 2])
    assert inspection.content.start[0] == np.datetime64("2025-07-01T12:00")


def test_each_usage_point_is_what_it_takes_less_what_it_gives(xml):
    path = xml(
        feed(
            *(usage_point(1, "Solar house"), usage_point(2, "Shed"), usage_point(3, "Boiler", service=1)),
            meter_reading(2, 1, [-250, 250], flowDirection=4),
            meter_reading(1, 1, [1000], seconds=1800),
            meter_reading(1, 2, [250, 750]),
            meter_reading(1, 3, [500, 0], flowDirection=19),
            meter_reading(1, 4, [7, 7], uom=73),
            meter_reading(1, 5, [9000, 9000], uom=38),
            meter_reading(3, 1, [5, 5], uom=169),
        )
    )
    assert kw(path) == {"Solar house (kW)": [-1, 3], "Shed (kW)": [-1, 1]}
    assert kw(path, sheet="house received") == {"Solar house (kW)": [-2, 0]}
    assert any("Boiler (not electricity)" in note and "varh" in note for note in read_load(path).notes)


def test_two_readings_of_one_flow_need_a_choice(xml):
    path = xml(feed(usage_point(1, "Flat"), meter_reading(1, 1, [250, 0]), meter_reading(1, 2, [0, 500])))
    with pytest.raises(DataError, match=r"load\.sheet.*Flat delivered, Flat delivered_2"):
        kw(path)
    assert kw(path, sheet="delivered+delivered_2") == {"Flat (kW)": [1, 2]}


def test_a_feed_without_a_unit_or_without_electricity_is_refused(xml):
    path = xml(feed(meter_reading(1, 1, [250], uom="")))
    with pytest.raises(DataError, match=r"load\.unit"):
        kw(path)
    assert kw(path, unit="Wh") == {"meter (kW)": [1]}
    with pytest.raises(DataError, match="no interval readings of electricity"):
        kw(xml(feed(usage_point(1, service=1), meter_reading(1, 1, [5], uom=169))))


def test_entities_are_neither_expanded_nor_fetched(xml, tmp_path):
    private = tmp_path / "private.txt"
    private.write_text("31415")
    nested = '<!ENTITY a0 "1">' + "".join(f'<!ENTITY a{n + 1} "&a{n};&a{n};">' for n in range(3))
    for declaration in (f"[{nested}]", f'[<!ENTITY a3 SYSTEM "{private.as_uri()}">]', f'SYSTEM "{private.as_uri()}"'):
        for text in (document(time_series(period(["&a3;"]))), feed(meter_reading(1, 1, ["&a3;"]))):
            with pytest.raises(DataError, match="DOCTYPE, whose entities") as refusal:
                inspect_table(xml(f"<!DOCTYPE x {declaration}>{text}"))
            assert "31415" not in str(refusal.value).replace(str(tmp_path), "")
