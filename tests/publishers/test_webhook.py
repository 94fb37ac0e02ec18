import hashlib
import hmac
import time
from contextlib import contextmanager
from email.utils import formatdate

import pytest

from publishers.protocol import PassingFault, Refusal, Site
from publishers.testing import PublisherContract, sample_parcel
from publishers.webhook import WebhookPublisher
from tests.support.servers import server_tls, web_server


class TestWebhook(PublisherContract):
    publisher_type = WebhookPublisher

    @pytest.fixture
    def settings(self, tmp_path, monkeypatch):
        context, ca_file = server_tls(tmp_path)
        with web_server(context) as self.web:
            monkeypatch.setenv("HOOK_URL", f"{self.web.url}/in?token=in-the-url")
            (tmp_path / "key").write_text("signing-key\n")
            yield {"url": {"env": "HOOK_URL"}, "secret": {"file": "key"}, "ca_file": ca_file}

    def received(self, settings):
        files = (file for request in self.web.taken for file in request.json()["files"])
        return {file["path"]: file["content"].encode() for file in files}

    @contextmanager
    def outage(self, settings):
        self.web.answer = lambda request: 503
        yield
        self.web.answer = lambda request: 204

    def test_each_request_is_signed_and_a_repeat_has_the_same_key_and_body(self, publisher):
        began = int(time.time())
        publisher.publish(sample_parcel())
        publisher.publish(sample_parcel())
        first, second = self.web.taken
        assert first.body == second.body
        assert first.json()["level"] == "101.25"
        assert first.json()["marks"] == ["synthetic"]
        for request in (first, second):
            assert request.headers["Idempotency-Key"] == "SAMPLE_2024-01-23_r1_final"
            timestamp = request.headers["Closebell-Timestamp"]
            assert began <= int(timestamp) <= time.time()
            signed = hmac.new(
                b"signing-key", f"{timestamp}.".encode() + request.body, hashlib.sha256
            )
            assert request.headers["Closebell-Signature"] == f"sha256={signed.hexdigest()}"

    @pytest.mark.parametrize(
        ("status", "fault"),
        [
            (429, PassingFault),
            (408, PassingFault),
            (500, PassingFault),
            (400, Refusal),
            (401, Refusal),
            (307, Refusal),
        ],
    )
    def test_a_refusal_is_told_from_a_passing_fault(self, publisher, status, fault):
        self.web.answer = lambda request: (status, {"Location": f"{self.web.url}/moved"})
        with pytest.raises(fault, match=f"127.0.0.1 answered {status}"):
            publisher.publish(sample_parcel())
        assert len(self.web.seen) == 1

    def test_retry_after_is_read_in_both_forms(self, publisher):
        def asked(header):
            self.web.answer = lambda request: (503, {"Retry-After": header})
            with pytest.raises(PassingFault) as fault:
                publisher.check()
            return fault.value.retry_after

        assert asked("120") == 120
        assert 3000 < asked(formatdate(time.time() + 3600, usegmt=True)) <= 3600
        assert asked("soon") is None

    def test_an_unknown_certificate_is_refused(self, settings, site):
        del settings["ca_file"]
        with pytest.raises(Refusal, match="is not trusted"):
            WebhookPublisher(settings, site).publish(sample_parcel())
        assert not self.web.seen


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ({"url": "http://example.com/in"}, "url: it must start with https://"),
        ({"url": "https://user:hunter2@example.com/in"}, "url: it has a password in it"),
        ({"secret": "hunter2"}, "secret: a secret does not belong in this file"),
    ],
)
def test_unsafe_settings_are_refused_without_being_repeated(tmp_path, settings, problem):
    good = {"url": "https://example.com/in", "secret": {"env": "KEY"}}
    with pytest.raises(ValueError, match=problem) as error:
        WebhookPublisher(good | settings, Site(tmp_path, 30))
    assert "hunter2" not in str(error.value)
