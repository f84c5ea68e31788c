"""Days of the week and months, as users name them."""

from ..errors import DataError

DAYS = ("monday", "tuesday", "wednesday", "thursday", "friday", "saturday", "sunday")
MONTHS = (
    *("january", "february", "march", "april", "may", "june"),
    *("july", "august", "september", "october", "november", "december"),
)
_NAMED_RANGES = {"weekdays": "mon-fri", "weekday": "mon-fri", "weekends": "sat-sun", "weekend": "sat-sun"}


def parse_ranges(items: list[str], names: tuple[str, ...], where: str) -> tuple[int, ...]:
    """Return the days or months, counted from 1, of lower-case names, numbers and ranges, which may wrap: `nov-mar`."""

    def index_of(text: str) -> int:
        for index, name in enumerate(names):
            if text == str(index + 1) or (len(text) > 2 and name.startswith(text)):
                return index
        raise DataError(f"{where} has '{text}'. Give names or ranges such as {names[0][:3]}-{names[4][:3]}.")

    chosen = set()
    for item in items:
        spelt_out = f"1-{len(names)}" if item == "all" else _NAMED_RANGES.get(item, item)
        first_text, _, last_text = spelt_out.partition("-")
        first = index_of(first_text.strip())
        last = index_of(last_text.strip() or first_text.strip())
        count = (last - first) % len(names) + 1
        chosen.update((first + step) % len(names) + 1 for step in range(count))
    return tuple(sorted(chosen))
