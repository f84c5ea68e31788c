"""Recognises units, as headers, cells and options spell them."""

import re
from dataclasses import dataclass

from .vocabulary import fold, spaced


@dataclass(frozen=True)
class Unit:
    """A unit of some `measure`, such as power. `scale * value + shift` is in the project's unit of that measure."""

    name: str
    measure: str
    scale: float = 1.0
    shift: float = 0.0
    currency: str | None = None


def _word(pattern: str) -> str:
    """Return a pattern that matches only where no letter stands before or after it."""
    return rf"(?<![a-z])(?:{pattern})(?![a-z])"


def _last(pattern: str) -> str:
    """Return a pattern that matches only at the end of a header, where alone a symbol of a letter or two counts."""
    return rf"(?<![a-z/])(?:{pattern})[\s\])]*$"


_PER = r"\s*(?:/|per|pro|par|_)?\s*"
# Each prefix has a symbol, a pattern of its spellings, and a scale to kW or kWh.
_PREFIXES = (("k", "k|kilo[ -]?", 1.0), ("M", "m|mega[ -]?", 1e3), ("G", "g|giga[ -]?", 1e6), ("", "", 1e-3))
# In each of these lists, the first pattern that matches gives the unit.
_ENERGY = [
    *((_word(rf"(?:{spelt})wh\s*/\s*h"), Unit(f"{symbol}W", "power", scale)) for symbol, spelt, scale in _PREFIXES),
    ("kwh|квт.?ч", Unit("kWh", "energy")),
    ("mwh|мвт.?ч", Unit("MWh", "energy", 1e3)),
    ("万 ?kw", Unit("10 MW", "power", 1e4)),
    *(
        (
            _word(rf"(?:{spelt})(?:w[ .·*-]?h|watts?[ -]?(?:hours?|hrs?|stunden?|heures?|uur))"),
            Unit(f"{symbol}Wh", "energy", scale),
        )
        for symbol, spelt, scale in _PREFIXES
    ),
    (r"kw(?![a-z])|квт", Unit("kW", "power")),
    *((_word(rf"(?:{spelt})(?:w|watts?)"), Unit(f"{symbol}W", "power", scale)) for symbol, spelt, scale in _PREFIXES),
]
_DURATION = [
    (_word("ms|millis|milliseconds?"), Unit("ms", "duration", 1e-3)),
    (_last("us|μs"), Unit("µs", "duration", 1e-6)),
    (_last("ns"), Unit("ns", "duration", 1e-9)),
    (_word(r"se[ck]s?|se[ck][ou]nd\w*|segundos") + "|" + _last("s"), Unit("s", "duration")),
    (_word(r"mins?|minu\w+") + "|minutes|分|" + _last("m"), Unit("min", "duration", 60)),
    (
        _word("hrs?|hour|std|stunden?|heures?|horas?|ore|uur|uren|timer|timmar") + "|hours|" + _last("h"),
        Unit("h", "duration", 3600),
    ),
    (_word("days|tage|jours|dias") + "|" + _last("d|day"), Unit("days", "duration", 86400)),
]
_WEATHER = [
    (
        r"° ?f|fahrenheit|deg(rees)? ?f\b|tmpf|dwpf|" + _last("f"),
        Unit("°F", "temperature", scale=5 / 9, shift=-160 / 9),
    ),
    (r"° ?c|celsius|deg(rees)? ?c\b|tmpc|dwpc|" + _last("c"), Unit("°C", "temperature")),
    ("kelvin|" + _last("k"), Unit("K", "temperature", scale=1, shift=-273.15)),
    (_word(f"km{_PER}h|kph"), Unit("km/h", "speed", 1 / 3.6)),
    (_word(f"m{_PER}s(ec)?|mps"), Unit("m/s", "speed")),
    (_word("mph|mp/h"), Unit("mph", "speed", 0.44704)),
    (_word("knots?|kts?|kn|sknt"), Unit("knots", "speed", 1852 / 3600)),
    (_word(f"kw{_PER}m\\^?2"), Unit("kW/m²", "irradiance", 1e3)),
    (_word(f"w{_PER}m\\^?-?2"), Unit("W/m²", "irradiance")),
    (_word(f"kwh{_PER}m\\^?2"), Unit("kWh/m²", "irradiation", 1e3)),
    (_word(f"wh{_PER}m\\^?2"), Unit("Wh/m²", "irradiation")),
    (_word(f"mj{_PER}m\\^?2"), Unit("MJ/m²", "irradiation", 1e6 / 3600)),
    (_word(f"j{_PER}cm\\^?2"), Unit("J/cm²", "irradiation", 1e4 / 3600)),
    (_word(f"j{_PER}m\\^?2"), Unit("J/m²", "irradiation", 1 / 3600)),
    (_word("km"), Unit("km", "distance")),
    (_word("mi|miles?|vsby"), Unit("miles", "distance", 1.609344)),
    (_word("met(er|re)s?") + "|" + _last("m"), Unit("m", "distance", 1e-3)),
    ("%|percent|" + _word("pct"), Unit("%", "share")),
    (_word("oktas?|octas?|eighths"), Unit("oktas", "share", 12.5)),
    (_word("tenths"), Unit("tenths", "share", 10)),
    (_word("fraction|0-1|pu"), Unit("fraction", "share", 100)),
]
_CARBON = [
    (_word(r"kg.*mwh|g.*kwh|gco2.*"), Unit("g/kWh", "carbon", 1e-3)),
    (_word(r"kg.*kwh|t.*mwh"), Unit("kg/kWh", "carbon")),
    (_word(r"lbs?.*mwh"), Unit("lb/MWh", "carbon", 0.45359237e-3)),
]
_UNITS_BY_FAMILY = {"energy": _ENERGY, "duration": _DURATION, "weather": _WEATHER, "carbon": _CARBON}

_CURRENCY_CODES = "eur usd gbp aud nzd cad chf nok sek dkk pln czk huf ron bgn jpy cny krw inr brl mxn zar sgd uah isk"
_CURRENCIES = [
    *((_word(code), code.upper()) for code in _CURRENCY_CODES.split()),
    ("€|" + _word("euros?|euro ?cents?|snt"), "EUR"),
    ("£|" + _word(r"pence|gbx|p(?=\s*(/|per)?\s*kwh)"), "GBP"),
    (r"r\$", "BRL"),
    (r"\$|¢|" + _word("dollars?"), "$"),
    ("円|" + _word("yen"), "JPY"),
    ("元|" + _word("yuan|rmb"), "CNY"),
    ("원", "KRW"),
    ("₹", "INR"),
    (_word("zl"), "PLN"),
    (_word("kc"), "CZK"),
    (_word("rp|rappen"), "CHF"),
    (_word("kr|ore"), "kr"),
]
_HUNDREDTHS = "¢|" + _word(
    r"(euro ?)?cents?|centimes?|centimos?|cts?|snt|ore|pence|gbx|rp|rappen|[cp](?=[\s€$/]*(per)?\s*kwh)"
)


def find_unit(text: str, family: str) -> Unit | None:
    """Return the unit of a family that a text names, or None.

    The families are `energy` (which includes power), `price`, `currency`, `duration`, `weather` and `carbon`.
    """
    text = fold(spaced(text)).replace("_", " ").strip()
    if family == "currency":
        return _find_money(text)
    if family == "price":
        return _find_price(text)
    return next((unit for pattern, unit in _UNITS_BY_FAMILY[family] if re.search(pattern, text)), None)


def _find_money(text: str) -> Unit | None:
    """Return the currency, or the hundredth of one, that a folded text names."""
    currency = next((code for pattern, code in _CURRENCIES if re.search(pattern, text)), None)
    if re.search(_HUNDREDTHS, text):
        name = f"{currency} cents" if currency else "cents"
        return Unit(name=name, measure="money", scale=0.01, currency=currency)
    if currency:
        return Unit(name=currency, measure="money", currency=currency)
    return None


def _find_price(text: str) -> Unit | None:
    """Return the unit of money per energy that a folded text names. It need not name the currency."""
    energy = find_unit(text, "energy")
    if energy is None or energy.measure != "energy":
        return None
    money = _find_money(text) or Unit("money", "money")
    return Unit(
        name=f"{money.name}/{energy.name}", measure="price", scale=money.scale / energy.scale, currency=money.currency
    )
