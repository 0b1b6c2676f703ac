import gc
import os
from collections import Counter

from hypothesis import settings

os.environ["CPFC_TRACEBACK"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=80, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--all", action="store_true", help="run every case of the tests that are marked with a share")


def pytest_collection_modifyitems(config, items):
    """Of the cases that are marked `share(n)`, every n-th runs. That keeps the suite quick."""
    seen, kept = Counter(), []
    for item in items:
        mark = None if config.getoption("all") else item.get_closest_marker("share")
        if not mark or seen[item.function] % mark.args[0] == 0:
            kept.append(item)
        seen[item.function] += bool(mark)
    config.hook.pytest_deselected(items=list(set(items) - set(kept)))
    items[:] = kept


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all the libraries that the tests import
