"""A damaged file of any format is read or refused, and never crashes its reader."""

import numpy as np
import pytest

from gridchorus.errors import InputError
from gridchorus.scenario.tables.formats import read_raw
from gridchorus.scenario.tables.options import TableOptions

SOUND = {
    "nem12": "100,NEM12,1,A,B\n200,NMI0000001,E1,1,E1,N1,M,kWh,720,\n300,20250701,1,2,V,,,1,\n400,1,2,A,,\n900\n",
    "epw": "LOCATION,a,b,c,d,e,1,1,-5,1\nDATA PERIODS,1,1,D\n2019,7,1,1,60,?,20,9,55\n2019,7,1,2,60,?,21,9,55\n",
    "entsoe": (
        "<GL_MarketDocument><type>A65</type><TimeSeries><quantity_Measure_Unit.name>MAW</quantity_Measure_Unit.name>"
        "<curveType>A03</curveType><Period><timeInterval><start>2025-07-01T00:00Z</start><end>2025-07-01T02:00Z</end>"
        "</timeInterval><resolution>PT60M</resolution><Point><position>1</position><quantity>5</quantity></Point>"
        "</Period></TimeSeries></GL_MarketDocument>"
    ),
    "green_button": (
        "<feed><entry><content><ReadingType><uom>72</uom><intervalLength>900</intervalLength><powerOfTenMultiplier>1"
        "</powerOfTenMultiplier></ReadingType></content></entry><entry><content><IntervalBlock><IntervalReading>"
        "<timePeriod><start>1751371200</start></timePeriod><value>5</value></IntervalReading></IntervalBlock>"
        "</content></entry></feed>"
    ),
}


@pytest.mark.parametrize("name", SOUND)
def test_a_changed_digit_gives_a_table_or_a_refusal(tmp_path, name):
    text = SOUND[name]
    path = tmp_path / "file"
    digits = [index for index, letter in enumerate(text) if letter.isdigit()]
    generator = np.random.default_rng(0)
    outcomes = set()
    for index in generator.choice(digits, 150):
        path.write_text(text[:index] + generator.choice(["", "0", "x", "-1", ",", "inf", "9" * 25]) + text[index + 1 :])
        try:
            read_raw(path, TableOptions(max_memory_gb=0.01), "table")
            outcomes.add("read")
        except InputError:
            outcomes.add("refused")
    assert outcomes == {"read", "refused"}
