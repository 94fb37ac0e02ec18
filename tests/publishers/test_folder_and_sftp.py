import os
import threading
from contextlib import closing, contextmanager, suppress
from pathlib import Path

import pytest

from publishers.folder import FolderPublisher
from publishers.protocol import File, Parcel, PassingFault, Refusal, Site
from publishers.sftp import SftpPublisher
from publishers.testing import PublisherContract, sample_parcel
from tests.support.servers import new_ssh_key, silent_port, ssh_server


class OnDisk(PublisherContract):
    def received(self, settings):
        root = Path(settings["path"])
        return {str(p.relative_to(root)): p.read_bytes() for p in root.rglob("*") if p.is_file()}

    def test_a_polling_reader_never_sees_part_of_a_file(self, publisher, settings):
        """Restatements under one name, and under new ones. Hidden files are not for readers."""
        root, size, seen = Path(settings["path"]), 300_000, set()
        has_read, is_over = threading.Event(), threading.Event()

        def poll():
            while not is_over.is_set():
                for path in root.glob("[!.]*"):
                    with suppress(FileNotFoundError):
                        content = path.read_bytes()
                        seen.add((len(content), content.count(content[:1])))
                        has_read.set()

        reader = threading.Thread(target=poll)
        reader.start()
        try:
            for revision in range(8):
                content = bytes([65 + revision]) * size
                files = [File(name, content, "text/csv") for name in ("latest", f"r{revision}")]
                publisher.publish(Parcel(sample_parcel().publication, tuple(files)))
                assert has_read.wait(60)
        finally:
            is_over.set()
            reader.join()
        assert seen == {(size, size)}
        assert (root / "latest").read_bytes() == b"H" * size


class TestFolder(OnDisk):
    publisher_type = FolderPublisher

    @pytest.fixture
    def settings(self, tmp_path):
        return {"path": str(tmp_path / "out")}

    @contextmanager
    def outage(self, settings):
        Path(settings["path"]).write_text("a file where the folder should be")
        yield
        Path(settings["path"]).unlink()


class TestFolderWithoutUnnamedFiles(TestFolder):
    @pytest.fixture(autouse=True)
    def _as_on_other_systems(self, monkeypatch):
        monkeypatch.delattr(os, "O_TMPFILE", raising=False)


class TestSftp(OnDisk):
    publisher_type = SftpPublisher
    denied_requests = ""

    @pytest.fixture
    def settings(self, tmp_path):
        with ssh_server(tmp_path, self.denied_requests) as self.server:
            yield self.server.settings(tmp_path / "out")

    @contextmanager
    def outage(self, settings):
        self.server.is_up = False
        yield
        self.server.is_up = True


class TestSftpWithoutPosixRename(TestSftp):
    denied_requests = "posix-rename"


@pytest.fixture
def sftp(tmp_path):
    def publish(denied_requests="", timeout=30, **changes):
        with ssh_server(tmp_path, denied_requests) as server:
            settings = server.settings(tmp_path / "out")
            for key, change in changes.items():
                settings[key] = change(server) if callable(change) else change
            given = {key: value for key, value in settings.items() if value is not None}
            with closing(SftpPublisher(given, Site(tmp_path, timeout))) as publisher:
                publisher.publish(sample_parcel())

    return publish


def test_a_server_with_another_host_key_gets_nothing(sftp, tmp_path):
    with pytest.raises(Refusal, match="not the one that we know") as refusal:
        sftp(host_key=new_ssh_key(tmp_path / "other"))
    assert refusal.value.for_all
    assert not (tmp_path / "out").exists()


def test_a_server_must_be_in_known_hosts(sftp, tmp_path):
    def listing(server):
        (tmp_path / "known").write_text(f"[127.0.0.1]:{server.port} {server.host_key}\n")
        return "known"

    (tmp_path / "known").write_text("")
    with pytest.raises(Refusal, match="not in known_hosts"):
        sftp(host_key=None, known_hosts="known")
    sftp(host_key=None, known_hosts=listing)
    assert (tmp_path / "out/SAMPLE/SAMPLE_2024-01-23_r1_final.csv").exists()


def test_the_host_key_cannot_be_left_out_or_be_nonsense(sftp):
    with pytest.raises(ValueError, match="the server must be known"):
        sftp(host_key=None)
    with pytest.raises(ValueError, match="host_key: write the key's type and text"):
        sftp(host_key="SHA256:abc")


def test_a_wrong_key_and_a_denied_write_are_refusals(sftp, tmp_path):
    new_ssh_key(tmp_path / "other")
    with pytest.raises(Refusal, match="did not accept the login"):
        sftp(private_key={"file": "other"})
    with pytest.raises(Refusal, match="denies us access") as refusal:
        sftp(denied_requests="open")
    assert not refusal.value.for_all


def test_a_silent_server_is_a_passing_fault(sftp):
    with silent_port() as port, pytest.raises(PassingFault):
        sftp(port=port, timeout=0.2)
