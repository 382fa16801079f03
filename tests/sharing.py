"""`--share FOLDER`: runs that are given the same tests and folder divide the work, a file at a time."""

from contextlib import suppress
from itertools import chain, groupby, pairwise
from pathlib import Path

import pytest


def pytest_addoption(parser):
    parser.addoption("--share", type=Path, metavar="FOLDER", help="Divide the tests with other runs that name it.")


def _claimed(items, folder):
    for number, (path, alike) in enumerate(groupby(items, key=lambda item: item.path)):
        with suppress(FileExistsError):
            (folder / f"{number}-{path.stem}").mkdir(parents=True)
            yield from alike
    (folder / "all-taken").touch()


@pytest.hookimpl(tryfirst=True)
def pytest_runtestloop(session):
    folder = session.config.getoption("--share")
    if not folder or session.testsfailed or session.config.getoption("--collect-only"):
        return None
    for item, following in pairwise(chain(_claimed(session.items, folder), [None])):
        item.config.hook.pytest_runtest_protocol(item=item, nextitem=following)
        if session.shouldfail or session.shouldstop:
            raise session.Failed(session.shouldfail or session.shouldstop)
    return True
