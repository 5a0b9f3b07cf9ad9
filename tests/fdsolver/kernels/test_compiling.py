"""Trouble with numba's cache, or no compiling at all, costs time and nothing else."""

import importlib.util
import json
import os
import subprocess
import sys

import numba
import pytest

SOURCE = "from fdsolver._kernels.caching import compiled\n\n@compiled\ndef tripled(x):\n    return 3 * x\n"


@pytest.fixture
def cache(tmp_path, monkeypatch):
    (tmp_path / "loop.py").write_text(SOURCE)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    return tmp_path / "cache"


def loads_from(cache):
    """Import the function afresh and check it. Returns whether its code came from the cache."""
    spec = importlib.util.spec_from_file_location("loop", cache.parent / "loop.py")
    module = importlib.util.module_from_spec(spec)
    with pytest.MonkeyPatch.context() as patch:
        patch.setitem(sys.modules, "loop", module)
        spec.loader.exec_module(module)
        assert module.tripled(1.5) == 4.5
    return bool(module.tripled.stats.cache_hits)


DAMAGE = {
    "emptied": lambda data: b"",
    "cut short": lambda data: data[: len(data) // 2],
    "overwritten": lambda data: b"\xff" * len(data),
    "a block of zeros": lambda data: data[: len(data) // 3] + bytes(64) + data[len(data) // 3 + 64 :],
}


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("damage", DAMAGE)
def test_a_damaged_cache_is_written_anew(cache, pattern, damage):
    assert not loads_from(cache)
    (file,) = cache.rglob(pattern)
    file.write_bytes(DAMAGE[damage](file.read_bytes()))
    assert not loads_from(cache)
    assert loads_from(cache)


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
def test_a_cache_that_can_be_neither_read_nor_written_is_done_without(cache, pattern):
    loads_from(cache)
    (file,) = cache.rglob(pattern)
    file.unlink()
    file.mkdir()  # which stops even a user whom permissions do not
    assert not loads_from(cache)


def test_a_new_process_runs_cached_code_without_the_compiler(cache):
    loads_from(cache)
    program = "import sys, loop; print(loop.tripled(1.5), 'numba.np.arraymath' in sys.modules)"
    environment = os.environ | {"NUMBA_CACHE_DIR": str(cache)}
    output = subprocess.check_output([sys.executable, "-c", program], env=environment, cwd=cache.parent, text=True)
    assert output.split() == ["4.5", "False"]


SOLVES = """
import json, warnings
import numpy as np
from fdsolver import *
warnings.simplefilter("ignore")
def final(wind, time, **options):
    grid = Grid(x=Axis(0, 1, 24), y=Axis(0, 1, 4))
    hill = lambda x: np.exp(-40 * (x - 0.4) ** 2)
    problem = Problem(grid, time=time, velocity={"x": wind}, diffusivity=0.01, initial=hill, boundary=Value(0.1))
    return solve(problem, **options).final.ravel().tolist()
tide = lambda t: np.cos(3 * t)
results = [final(1, Time(0.1)), final(tide, Time(0.1, step=0.01)), final(1, Time(0.1), bounded=True)]
print(json.dumps([*results, final(tide, Time(0.1, step=0.05, stepper="implicit"))]))
"""


def test_without_compiling_the_results_are_the_same():
    def results(disabled):
        environment = os.environ | {"NUMBA_DISABLE_JIT": disabled}
        return json.loads(subprocess.check_output([sys.executable, "-c", SOLVES], env=environment))

    for interpreted, compiled in zip(results("1"), results("0"), strict=True):
        assert interpreted == pytest.approx(compiled, abs=1e-9)
