import pytest


@pytest.fixture(autouse=True)
def own_state(tmp_path, monkeypatch):
    """The folder for edits that cannot be kept with their run."""
    monkeypatch.setenv("XDG_STATE_HOME", str(tmp_path / "state"))
    return tmp_path / "state"
