"""The classes that the manual shows for the algorithm seam."""

import re

from pages import text_of

IMPORTS = "from dataclasses import dataclass\nimport numpy as np\nfrom gridchorus import extend\n"


def manual_algorithms():
    """Their source, without the runs that follow each."""
    section = text_of("architecture.md").split("### An algorithm")[1].split("\n## ")[0]
    blocks = re.findall(r"^```python\n(.*?)^```", section, re.DOTALL | re.MULTILINE)
    return IMPORTS + "".join(block.rsplit("\n\n\n", 1)[0] + "\n" for block in blocks)
