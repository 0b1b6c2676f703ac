import gc
import os

from hypothesis import settings

os.environ["CPFC_TRACEBACK"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=80, database=None)
settings.load_profile("seeded")


def pytest_collection_finish():
    gc.freeze()  # or every full collection walks all the libraries that the tests import
