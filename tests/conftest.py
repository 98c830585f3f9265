import pytest
from support import PtyPair


@pytest.fixture
def wire(tmp_path):
    """Two serial ports joined by a cable."""
    with PtyPair(tmp_path) as pair:
        yield pair
