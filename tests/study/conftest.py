import pytest
from helpers import two_files


@pytest.fixture
def files(tmp_path):
    return two_files(tmp_path)
