import pytest

from tests.support.updates import LEVELS, Folder, Net


@pytest.fixture
def folder(tmp_path, capsys):
    return Folder(tmp_path, capsys)


@pytest.fixture
def net(folder):
    """A network that has been imported into the folder, with index ids."""
    folder.run(imported := Net(), *LEVELS)
    return imported
