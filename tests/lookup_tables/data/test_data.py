"""Downloads, from a server on loopback that stands in for GitHub's."""

import hashlib
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest
from typer.testing import CliRunner

from cellgauge.cli.app import app
from lookup_tables import data
from lookup_tables.errors import InputError

NAME, TEXT = "nissan_leaf", b"time,current\n"
SOURCE = data.Source(f"{NAME}/a b.csv", "o/r", "c0", "x/a#b.csv", hashlib.sha256(TEXT).hexdigest())


@pytest.fixture
def served(tmp_path, monkeypatch):
    """The file on the server, and the server's address."""
    monkeypatch.delenv(data.VARIABLE, raising=False)
    monkeypatch.setenv("CELLGAUGE_CACHE", str(tmp_path / "cache"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(data, "sources_of", lambda name: [SOURCE])
    monkeypatch.setattr("cellgauge.cli.data.sources_of", data.sources_of)
    file = tmp_path / "site/o/r/c0/x/a#b.csv"
    file.parent.mkdir(parents=True)
    file.write_bytes(TEXT)
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "site")
    with ThreadingHTTPServer(("127.0.0.1", 0), handler) as server:
        threading.Thread(target=server.serve_forever, args=[0.01]).start()
        yield file, f"http://127.0.0.1:{server.server_port}"
        server.shutdown()


def test_it_fetches_once_gives_credit_and_recipes_find_the_files(served):
    file, address = served
    for _ in range(2):
        said = CliRunner().invoke(app, ["data", "get", NAME, "--mirror", address])
        assert (said.exit_code, "Oak Ridge" in said.output) == (0, True)
        file.unlink(missing_ok=True)
    assert Path(data.expanded(f"$CELLGAUGE_DATA/{SOURCE.file}")).read_bytes() == TEXT


@pytest.mark.parametrize(("text", "words"), [(b"other", "not the published"), (None, "cannot")])
def test_a_wrong_or_missing_file_is_not_kept(served, text, words):
    file, address = served
    file.write_bytes(text) if text else file.unlink()
    with pytest.raises(InputError, match=words):
        data.get_data(NAME, address)
    assert not [path for path in data.data_folder().rglob("*") if path.is_file()]


def test_a_file_of_the_users_is_not_replaced(served):
    mine = data.data_folder() / SOURCE.file
    mine.parent.mkdir(parents=True)
    mine.write_text("mine")
    with pytest.raises(InputError, match="Move it"):
        data.get_data(NAME, served[1])
    assert mine.read_text() == "mine"


def test_a_missing_list_is_named(tmp_path, monkeypatch):
    monkeypatch.setenv(data.VARIABLE, str(tmp_path))
    with pytest.raises(InputError, match=r"sources\.tsv: there is no list"):
        data.get_data(NAME)


@pytest.mark.parametrize("name", data.CREDITS)
def test_the_list_has_the_hashes_of_the_measurements(name, request):
    folder = request.getfixturevalue("data")
    assert data.sources_of(name)
    for source in data.sources_of(name):
        assert hashlib.sha256((folder / source.file).read_bytes()).hexdigest() == source.sha256
