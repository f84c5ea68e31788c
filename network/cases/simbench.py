"""SimBench grids, from the optional `simbench` package (Meinecke et al. 2020, doi:10.3390/en13123290)."""

import warnings
from difflib import get_close_matches
from types import ModuleType
from typing import TYPE_CHECKING

from ...errors import InputError

if TYPE_CHECKING:
    from pandapower.auxiliary import pandapowerNet


def import_simbench() -> ModuleType:
    try:
        import simbench
    except ImportError as error:
        raise InputError("SimBench grids and profiles need an extra: pip install 'gridchorus[simbench]'") from error
    return simbench


def simbench_net(code: str) -> "pandapowerNet":
    """The grid with its loads, and its year of profiles in `net.profiles`."""
    simbench = import_simbench()
    codes = simbench.collect_all_simbench_codes()
    if code not in codes:
        similar = get_close_matches(code, codes, n=3, cutoff=0)
        raise InputError(f"network.code: SimBench has no grid {code!r}. The nearest codes are {', '.join(similar)}")
    with warnings.catch_warnings():
        # simbench's use of pandas is nothing that a user can act on.
        warnings.simplefilter("ignore", FutureWarning)
        return simbench.get_simbench_net(code)
