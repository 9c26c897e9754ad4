import os

from hypothesis import settings

# As the command does. Idle threads spin, and would take the other test process's core.
for variable in ("OPENCV_FOR_THREADS_NUM", "OPENBLAS_NUM_THREADS"):
    os.environ.setdefault(variable, "1")

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--sample", type=int, metavar="N", help="run only every Nth test")


def pytest_collection_modifyitems(config, items):
    if every := config.getoption("--sample"):
        items[:] = items[::every]
