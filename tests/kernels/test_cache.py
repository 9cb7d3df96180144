"""The compile cache never serves stale code, and never stops a program."""

import importlib
import sys
from concurrent.futures import ThreadPoolExecutor

import numba
import pytest

from coop_gym._kernels import cache, memory

CALLEE = "from coop_gym._kernels.jit import kernel\nSTEP = {}\n@kernel\ndef inner(x):\n    return x + STEP\n"
CALLER = "from callee import inner, kernel\n@kernel\ndef outer(x):\n    return 2 * inner(x)\n"


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Imports a kernel afresh, as a new process would."""
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    (tmp_path / "caller.py").write_text(CALLER)

    def fresh(step):
        (tmp_path / "callee.py").write_text(CALLEE.format(step))
        importlib.invalidate_caches()
        for name in ("caller", "callee"):
            sys.modules.pop(name, None)
        return importlib.import_module("caller").outer

    return fresh


def test_a_kernel_is_reused_until_a_constant_of_its_callee_changes(load):
    first, again, changed = load(1), load(1), load(2)
    assert [first(1), again(1), changed(1)] == [4, 4, 6]
    assert [bool(own.stats.cache_hits) for own in (first, again, changed)] == [False, True, False]


def test_writers_with_different_signatures_do_not_mix(load):
    with ThreadPoolExecutor(2) as pool:
        list(pool.map(lambda own, x: own(x), [load(1), load(1)], [1, 0.5]))
    later = load(1)
    assert (later(1), later(0.5), len(later.stats.cache_hits)) == (4, 3.0, 2)


def test_a_damaged_or_unwritable_cache_only_costs_a_compile(load, tmp_path):
    load(1)(1)
    for path in (tmp_path / "cache").rglob("*.nbc"):
        path.write_bytes(path.read_bytes()[:-9])
    assert load(1)(1) == 4
    folder = tmp_path / "cache" / "coop_gym"
    folder.rename(tmp_path / "moved")
    folder.write_text("in the way")
    assert load(1)(1) == 4


def test_the_digest_covers_the_source_of_an_intrinsic():
    sources = b"".join(cache._describe(memory.load)[1])
    assert b"def _type_load" in sources
    assert b"class Lanes" in sources, "a kernel that loads lanes also uses their operators"
