import os
from pathlib import Path

import pytest
from hypothesis import settings

# The first example of a test may compile kernels, so there is no deadline.
settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=20, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """The folder of published data files, which are not part of the project."""
    folder = os.environ.get("MCKENDRICK_DATA")
    if not folder:
        pytest.skip("set MCKENDRICK_DATA to the folder of published data files to run this test")
    return Path(folder)
