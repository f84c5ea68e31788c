"""How the package names and inspects the classes that plug into its seams."""

import re


def snake_case(name: str) -> str:
    """Turn a class's name into a config name: `PeakShaving` becomes `peak_shaving`."""
    return re.sub(r"(?<=[a-z0-9])(?=[A-Z])", "_", name).lower()


def overrides(instance: object, base: type, method: str) -> bool:
    """Return whether an object has its own version of a base class's method."""
    return getattr(type(instance), method) is not getattr(base, method)
