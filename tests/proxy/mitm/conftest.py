import concurrent.futures
import logging

import pytest

from tests.support.intercepted import Identity


@pytest.fixture(scope="session")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("authority")


@pytest.fixture(scope="session")
def identity(folder):
    return Identity(folder, "localhost", "127.0.0.1")


@pytest.fixture
def meanwhile():
    with concurrent.futures.ThreadPoolExecutor() as pool:
        yield pool.submit


@pytest.fixture(autouse=True)
def no_errors_in_the_loop(caplog):
    yield
    records = caplog.get_records("call")
    assert not [r.getMessage() for r in records if r.name == "asyncio" and r.levelno >= logging.WARNING]
