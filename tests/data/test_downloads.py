import io
import shutil
import subprocess
import tarfile

import pytest

from artasr.data.download import PUBLISHED, Published, content_digest, download
from artasr.errors import InputError
from artasr.experiments.composing import compose_config


@pytest.fixture(autouse=True)
def own_cache(tmp_path, monkeypatch):
    monkeypatch.setenv("ARTASR_CACHE", str(tmp_path / "cache"))


def test_the_configs_name_the_addresses_that_have_digests():
    for name, published in PUBLISHED.items():
        assert compose_config("train", [f"data={name}"])["data"]["url"] == published.url
        assert "HEAD" not in published.url


def test_a_copy_of_fsdd_has_the_published_digest(corpora):
    assert content_digest(corpora / "fsdd", ["recordings"]) == PUBLISHED["fsdd"].digest


def test_changed_files_are_refused_from_the_corpus_own_address(tmp_path, monkeypatch, caplog, program):
    (folder := tmp_path / "source/top/wav").mkdir(parents=True)
    for name in ("a.wav", "B.wav"):
        (folder / name).write_text(name)
    command = f"find wav -type f | LC_ALL=C sort | xargs {program('sha256sum')} | sha256sum"
    digest = subprocess.check_output(command, shell=True, cwd=folder.parent, text=True).split()[0]

    def packed(name):
        return (tmp_path / shutil.make_archive(tmp_path / name, "zip", tmp_path / "source")).as_uri()

    mirror = packed("mirror")
    (folder / "a.wav").write_text("changed")
    monkeypatch.setitem(PUBLISHED, "some", Published(own := packed("own"), ("wav",), digest))
    with pytest.raises(InputError, match="differ from those of some as published"):
        download("some", own, "wav")
    assert (download("some", mirror, "wav") / "wav/a.wav").read_text() == "a.wav"
    assert "differ" not in caplog.text
    assert download("some", packed("other"), "wav").is_dir() and "differ" in caplog.text
    shutil.copy(tmp_path / "mirror.zip", tmp_path / "own.zip")
    assert (download("some", own, "wav") / "wav/a.wav").read_text() == "a.wav"


def tar_with(path, name, kind=tarfile.REGTYPE, target=""):
    with tarfile.open(path, "w:gz") as tar:
        first, second = tarfile.TarInfo("wav/a.wav"), tarfile.TarInfo(name)
        first.size, second.type, second.linkname = 5, kind, target
        tar.addfile(first, io.BytesIO(b"sound"))
        tar.addfile(second, io.BytesIO())
    return path.as_uri()


def test_a_tar_is_unpacked_without_the_filters_of_later_pythons(tmp_path, monkeypatch):
    usual = tarfile.TarFile.extractall
    monkeypatch.setattr(tarfile.TarFile, "extractall", lambda self, path: usual(self, path))
    root = download("some", tar_with(tmp_path / "a.tgz", "wav/b.wav", tarfile.SYMTYPE, "a.wav"), "wav")
    assert [path.read_text() for path in (root / "wav").iterdir()] == ["sound"] * 2


@pytest.mark.parametrize(
    "member",
    [
        ("../../../../../outside",),
        ("wav/link", tarfile.SYMTYPE, "../../a.tgz"),
        ("wav/link", tarfile.SYMTYPE, "link"),
        ("wav/pipe", tarfile.FIFOTYPE),
    ],
)
def test_a_tar_cannot_reach_outside_its_folder(tmp_path, member):
    with pytest.raises(InputError, match="no plain file within the archive"):
        download("some", tar_with(tmp_path / "a.tgz", *member), "wav")
    assert not list(tmp_path.rglob("outside"))
