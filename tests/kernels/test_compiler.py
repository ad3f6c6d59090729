import time

import numpy as np
import pytest
from numba import TypingError

from qcqp.kernels import compiler
from qcqp.runtime.clock import CLOCK

uncached_folder = compiler._cache_folder.__wrapped__


@pytest.fixture
def kernels(tmp_path, monkeypatch):
    monkeypatch.setattr(compiler, "_KERNELS", tmp_path)
    return tmp_path


def test_a_change_in_any_kernel_file_changes_the_cache(kernels):
    (kernels / "other.py").write_text("one = 1")
    before = uncached_folder()
    assert uncached_folder() == before
    (kernels / "other.py").write_text("one = 2")
    assert uncached_folder() != before


def test_kernels_run_where_no_folder_is_writable(kernels, monkeypatch):
    (kernels / "file").touch()
    monkeypatch.setattr(compiler, "_cache_roots", lambda: [kernels / "file" / "below"])
    monkeypatch.setattr(compiler, "_cache_folder", uncached_folder)
    assert uncached_folder() is None
    assert compiler.kernel(lambda x: x + 1)(1) == 2


def test_the_private_parts_of_numba_still_do_their_jobs(monkeypatch):
    monkeypatch.setattr(compiler, "_cache_folder", lambda: None)
    entry = compiler.helper(lambda x, k: x[k])
    assert compiler.kernel(lambda x: entry(x, 0) + entry(x, 1))(np.arange(1.0, 3.0)) == 3
    assert len(entry.signatures) == 1
    with pytest.raises(TypingError):  # without reference counts, nothing can own a new array
        compiler.uncounted_kernel(lambda x: x.copy())(np.ones(2))


def test_the_clock_stands_still_while_paused():
    CLOCK.pause()
    before = CLOCK.now()
    time.sleep(0.001)
    during = CLOCK.now()
    CLOCK.resume()
    time.sleep(0.001)
    assert before == during < CLOCK.now()
