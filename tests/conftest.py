import gc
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


@pytest.fixture(autouse=True)
def _no_lost_interrupts(request):
    """Hypothesis leaves a hook in the garbage collector, and Python drops a Ctrl-C that lands in it."""
    hooks = gc.callbacks[:] if "ctrl_c" in request.node.name else []
    for hook in hooks:
        gc.callbacks.remove(hook)
    yield
    gc.callbacks.extend(hooks)
