import os

from hypothesis import settings

os.environ["CPFC_TRACEBACK"] = "1"
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=80, database=None)
settings.load_profile("seeded")
