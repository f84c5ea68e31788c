"""The cache of a kernel follows the other files that are compiled into it."""

import subprocess
import sys

CALLER = """
import callee
from gridchorus.compiling import njit_cached_with

@njit_cached_with(callee)
def kernel():
    return callee.number()

print(kernel(), "cached" if kernel.stats.cache_hits else "compiled")
"""
CALLEE = """
from gridchorus.compiling import njit_borrowing

@njit_borrowing()
def number():
    return {}
"""


def test_a_kernel_is_cached_until_a_file_that_it_calls_is_edited(tmp_path):
    def run_with(number):
        (tmp_path / "callee.py").write_text(CALLEE.format(number))
        return subprocess.check_output([sys.executable, "-B", str(tmp_path / "caller.py")], text=True).strip()

    (tmp_path / "caller.py").write_text(CALLER)
    assert run_with(1) == "1 compiled"
    assert run_with(1) == "1 cached"
    assert run_with(2) == "2 compiled"
