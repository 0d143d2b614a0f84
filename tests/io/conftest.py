import pytest

from fddc_jax.io.trajectories.reader import read_trajectory


@pytest.fixture
def read(tmp_path):
    """The trajectory in a file with this content."""

    def read(text, satellite=None):
        (tmp_path / "file").write_bytes(text if isinstance(text, bytes) else text.encode())
        return read_trajectory(tmp_path / "file", satellite)

    return read
