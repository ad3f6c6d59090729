import os
import signal
from pathlib import Path

import pytest
from threadpoolctl import threadpool_limits

os.environ["QCQP_STRICT"] = "1"  # a method that fails inside solve() must fail its test
# A shell starts background jobs with Ctrl-C ignored, and the tests that press it would wait out their limits.
signal.signal(signal.SIGINT, signal.default_int_handler)

ROOT = Path(__file__).parent.parent


@pytest.fixture(scope="session")
def data_dir():
    """The folder of public instances, which is not part of the project."""
    folder = Path(os.environ.get("QCQP_DATA", ROOT.parent / "shared" / "data"))
    if not (folder / "index.csv").exists():
        pytest.skip("set QCQP_DATA to the folder of public instances")
    return folder


@pytest.fixture(scope="session", autouse=True)
def one_blas_thread():
    """Tests run in parallel processes, where BLAS threads only compete."""
    with threadpool_limits(1):
        yield
