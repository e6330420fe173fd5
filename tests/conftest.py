import os
from pathlib import Path

import pytest
from hypothesis import settings

settings.register_profile("seeded", derandomize=True, deadline=None, max_examples=40, database=None)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def test_data():
    """The folder of outside data, which is not part of the project."""
    folder = os.environ.get("SDUSCB_TEST_DATA")
    if not folder or not Path(folder).is_dir():
        pytest.skip("SDUSCB_TEST_DATA does not name the folder of outside test data")
    return Path(folder)
