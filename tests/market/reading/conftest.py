import pytest

from market.reading.options import Options
from market.reading.reader import read_series


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read one of its columns."""

    def read(content, column=None, **options):
        path = tmp_path / "export.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_series(path, column, Options(**options))

    return read
