"""Our changes to how Numba compiles and caches, each in processes with a cache of their own."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from numba import njit
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.cpu import CPUTargetOptions
from numba.core.registry import CPUDispatcher

from pacer import compiling

ROOT = Path(__file__).parents[2]
LOOPS = """
import logging, sys
import numpy as np
from pacer.compiling import cached, inlined, inner, is_on_disk

@inlined
def scaled(value, factor):
    return value * factor

@inner
def total(values):
    found = 0
    for value in values:
        found += scaled(value, 2) + scaled(value, 3)
    return found

@cached()
def with_total(values):
    found = np.empty(2, np.int64)
    found[0], found[1] = len(values), total(values)
    return found

logging.basicConfig(level=logging.INFO, stream=sys.stdout, format="%(message)s")
"""
USE = "from loops import *; print(*with_total(np.arange(5)))"


def start(folder, code=USE, **variables):
    environment = {"PYTHONPATH": str(ROOT), "NUMBA_CACHE_DIR": str(folder)}
    return subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=folder,
        env=os.environ | environment | variables,
        stdout=subprocess.PIPE,
        text=True,
    )


def printed(process):
    output = process.communicate()[0]
    assert process.returncode == 0
    return [line for line in output.splitlines() if not line.startswith("waiting")]


@pytest.mark.slow
def test_of_two_processes_one_compiles_and_a_later_one_needs_no_compiler(tmp_path):
    (tmp_path / "loops.py").write_text(LOOPS)
    counted = f"{USE}; print(len(scaled.signatures)); assert scaled(7, 2) == 14"
    both = sorted(map(printed, [start(tmp_path, counted), start(tmp_path, counted)]))
    assert both == [["5 50", "0"], ["compiling with_total", "5 50", "1"]]

    later = f"{USE}; print(is_on_disk(with_total), 'numba.np.linalg' in sys.modules)"
    assert printed(start(tmp_path, later)) == ["5 50", "True False"]
    (tmp_path / "loops.py").write_text(f"{LOOPS}# Changed.\n")
    assert printed(start(tmp_path, "from loops import *; print(is_on_disk(with_total))")) == [
        "False"
    ]


def test_the_loops_can_be_stepped_through_in_python(tmp_path):
    (tmp_path / "loops.py").write_text(LOOPS)
    assert printed(start(tmp_path, NUMBA_DISABLE_JIT="1")) == ["5 50"]


def test_numba_still_has_each_private_name_that_we_use():
    """Setting or overriding a name that has gone would raise nothing."""
    cache = FunctionCache(start)
    owners = [
        (CPUTargetOptions, "_nrt"),
        (njit(start), "_cache"),
        (CPUDispatcher, "_insert _compile_for_args"),
        (cache, "_impl _py_func _cache_file _load_overload _guard_against_spurious_io_errors"),
        (cache._cache_file, "_load_index"),
        (JITCodeLibrary, "_optimize_final_module _finalize_final_module _finalized"),
    ]
    names = {name: owner for owner, listed in owners for name in listed.split()}
    assert [name for name, owner in names.items() if not hasattr(owner, name)] == []

    used = re.findall(r'(?:\.|def |")(_[a-z]\w+)', Path(compiling.__file__).read_text())
    explained = re.findall(r"(?<= )_[a-z]\w+", compiling.__doc__)
    assert set(used) == set(explained) == set(names)


def test_no_other_module_uses_numbas_private_names():
    packages = ("adpace", "streams", "producers", "pacer")
    files = [path for name in packages for path in (ROOT / name).rglob("*.py")]
    private = re.compile(r"\b_nrt\b|numba\.core|\._cache_file|\._compile_for_args")
    assert [path.name for path in files if private.search(path.read_text())] == ["compiling.py"]
