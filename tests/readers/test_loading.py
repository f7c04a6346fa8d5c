import pickle

import pytest

from omep.errors import GridError
from omep.readers import load_grid


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "the file is empty"),
        (b"\xef\xbb\xbf \r\n", "the file is empty"),
        (pickle.dumps({"bus": 1}), "Python pickle"),
        (b"MATLAB 5.0 MAT-file", "savecase"),
        (b"bus,kv\n1,20\n", "unknown format"),
        (bytes(range(256)), "unknown format"),
        (b'{"_module":\n"pandapower.auxi', "line 2, column 1: the JSON is damaged"),
        (b'{"data": {}}', "not a pandapower net"),
        (b'{"a":' + b"[" * 100_000, "damaged"),
    ],
    ids=range(9),
)
def test_bad_files(tmp_path, content, message):
    path = tmp_path / "grid.json"
    path.write_bytes(content)
    with pytest.raises(GridError, match=message) as caught:
        load_grid(str(path))
    assert str(caught.value).startswith(str(path))


def test_a_missing_file_gets_a_suggestion(tmp_path):
    (tmp_path / "feeder.json").touch()
    with pytest.raises(GridError, match=r'no such file. Did you mean "feeder\.json"'):
        load_grid(tmp_path / "feedr.json")


def test_a_folder_is_refused_but_hides_no_name(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name in ("results", "cigre_mv"):
        (tmp_path / name).mkdir()
    with pytest.raises(GridError, match="this is a folder"):
        load_grid("results")
    assert len(load_grid("cigre_mv").buses.ids) == 15


@pytest.mark.parametrize(
    ("source", "message"),
    [
        (None, "NoneType is not a grid"),
        ({}, "dict is not a grid"),
        ("", "No grid"),
        ("x" * 999 + ".m", "cannot be opened"),
    ],
    ids=range(4),
)
def test_other_sources(source, message):
    with pytest.raises(GridError, match=message):
        load_grid(source)
