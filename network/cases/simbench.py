"""SimBench grids, from the optional `simbench` package (Meinecke et al. 2020, doi:10.3390/en13123290)."""

import warnings
from difflib import get_close_matches
from types import ModuleType
from typing import TYPE_CHECKING

from ...errors import SettingError

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet


def import_simbench() -> ModuleType:
    """Return the `simbench` package, or raise a `SettingError` that says how to install it."""
    try:
        import simbench
    except ImportError as error:
        raise SettingError("SimBench grids and profiles need an extra: pip install 'gridchorus[simbench]'") from error
    return simbench


def simbench_net(code: str) -> "pandapowerNet":
    """Return the grid of a SimBench code with its loads, and with its year of profiles in `net.profiles`."""
    simbench = import_simbench()
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        similar = get_close_matches(code, codes, n=3, cutoff=0)
        raise SettingError(f"network.code: SimBench has no grid {code!r}. The nearest codes are {', '.join(similar)}")
    with warnings.catch_warnings():
        # simbench's use of pandas is nothing that a user can act on.
        warnings.simplefilter("ignore", FutureWarning)
        return simbench.get_simbench_net(code)
