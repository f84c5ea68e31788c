"""What a term adds to a result."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from ..summary import Section


@dataclass(frozen=True)
class Findings:
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
    metrics: dict[str, float] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    sections: tuple[Section, ...] = ()
    violations: tuple[dict[str, Any], ...] = ()
    """Rows for the table `violations`."""
