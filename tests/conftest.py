from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=50, database=None)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption("--sample", type=int, metavar="N", help="run only every Nth test")


def pytest_collection_modifyitems(config, items):
    if every := config.getoption("--sample"):
        items[:] = items[::every]
