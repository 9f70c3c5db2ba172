import shutil
from pathlib import Path

import pytest


@pytest.fixture
def write(tmp_path):
    """Write a file, with the sample models beside it as the module `models`."""

    def write(text, name="coupling.toml"):
        path = tmp_path / name
        path.parent.mkdir(parents=True, exist_ok=True)
        shutil.copy(Path(__file__).with_name("sample_models.py"), path.with_name("models.py"))
        path.write_text(text)
        return path

    return write
