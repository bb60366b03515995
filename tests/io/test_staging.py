import os

from helpers import on_posix

from lumakit.io import staging


@on_posix
def test_the_folder_is_synced_after_the_rename(here, monkeypatch):
    synced = []
    monkeypatch.setattr(
        os, "fsync", lambda descriptor: synced.append((os.fstat(descriptor).st_ino, os.path.exists("a")))
    )
    staging.write_text("a", "text")
    assert synced == [(os.stat("a").st_ino, False), (here.stat().st_ino, True)]
