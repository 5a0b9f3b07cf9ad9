import pytest
from running import EXACT, PUFF


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The working folder of a user who has puff.toml and, with its exact solution, known.toml."""
    monkeypatch.chdir(tmp_path)
    (tmp_path / "puff.toml").write_text(PUFF)
    (tmp_path / "known.toml").write_text(PUFF + EXACT)
    return tmp_path
