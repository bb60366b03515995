"""Fetching and finding models, against a server on loopback."""

import hashlib
import os
import re
import threading
from dataclasses import replace
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer

import numpy as np
import pytest
from helpers import listing, on_posix, refused, run, save, save_model

import lumakit
from lumakit.errors import FileError
from lumakit.io.models import registry


@pytest.fixture
def server(here, monkeypatch):
    """A server on loopback with one model, which fetches go straight to."""
    monkeypatch.setenv("LUMAKIT_MODELS", str(here / "models"))
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    save_model(here / "served.onnx", [[1, 0, 0]])
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(SimpleHTTPRequestHandler, directory=here)) as http:
        threading.Thread(target=http.serve_forever, daemon=True).start()
        yield http, f"http://127.0.0.1:{http.server_port}/served.onnx"
        http.shutdown()


def test_a_fetched_model_is_checked_listed_and_used(server, here, stage, capfd):
    _, url = server
    run("depth", save("a.png", stage.photo), "-o", "shipped.exr")
    digest = hashlib.sha256((here / "served.onnx").read_bytes()).hexdigest()
    path = registry.fetch(replace(registry.ENTRIES[0], url=url, sha256=digest), progress=True)
    assert "100%" in capfd.readouterr().err
    assert run("models", "path", "depth").stdout.decode().strip() == str(path)
    assert b"installed" in run("models", "list").stdout
    run("depth", "a.png", "-o", "fetched.exr")
    assert not np.allclose(lumakit.read("fetched.exr"), lumakit.read("shipped.exr"), atol=0.01)


@on_posix
def test_a_fetched_model_gets_the_umasks_mode(server, here):
    digest = hashlib.sha256((here / "served.onnx").read_bytes()).hexdigest()
    previous = os.umask(0o027)
    try:
        path = registry.fetch(replace(registry.ENTRIES[0], url=server[1], sha256=digest), progress=False)
    finally:
        os.umask(previous)
    assert path.stat().st_mode & 0o777 == 0o640


def test_a_wrong_download_is_deleted(server, here):
    _, url = server
    assert "checksum" in refused("models", "fetch", "depth", "--url", url)
    assert "answered 404" in refused("models", "fetch", "depth", "--url", url + "x")
    assert listing(here / "models") == []


def test_no_connection_says_where_to_put_the_file(server, here):
    http, url = server
    http.shutdown()
    http.server_close()
    with pytest.raises(FileError, match="offline.*" + re.escape(str(here / "models/sky.onnx"))):
        registry.fetch(registry.ENTRIES[2], progress=False, url=url)


def test_a_bad_model_is_named(here, stage):
    save("a.png", stage.photo)
    assert "no such model file" in refused("skyrefine", "a.png", "--sky-model", "x.onnx", code=2)
    (here / "x.onnx").write_text("text")
    assert "x.onnx: it is not an ONNX model" in refused("skyrefine", "a.png", "--sky-model", "x.onnx")
