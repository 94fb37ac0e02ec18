from contextlib import contextmanager
from uuid import uuid4

import pytest

from publishers.protocol import PassingFault, Refusal, Site
from publishers.s3 import S3Publisher
from publishers.testing import PublisherContract, sample_parcel
from tests.support.servers import s3_server, web_server


@pytest.fixture(scope="module")
def storage():
    with s3_server() as found:
        yield found


@pytest.fixture
def credentials(monkeypatch):
    monkeypatch.setenv("S3_SECRET", "made-up-secret")
    return {"access_key_id": "dummy", "secret_access_key": {"env": "S3_SECRET"}}


class TestS3(PublisherContract):
    publisher_type = S3Publisher

    @pytest.fixture
    def settings(self, storage, credentials):
        endpoint, self.client = storage
        self.client.create_bucket(Bucket=(bucket := uuid4().hex))
        return {"endpoint": endpoint, "bucket": bucket, "prefix": "levels/", **credentials}

    def received(self, settings):
        bucket = settings["bucket"]
        keys = [e["Key"] for e in self.client.list_objects_v2(Bucket=bucket).get("Contents", [])]
        assert all(key.startswith("levels/") for key in keys)
        return {
            key[7:]: self.client.get_object(Bucket=bucket, Key=key)["Body"].read() for key in keys
        }

    @contextmanager
    def outage(self, settings):
        self.client.delete_bucket(Bucket=settings["bucket"])
        yield
        self.client.create_bucket(Bucket=settings["bucket"])


@pytest.mark.parametrize(
    ("status", "code", "fault"), [(503, "SlowDown", PassingFault), (403, "AccessDenied", Refusal)]
)
def test_a_busy_store_is_told_from_one_that_refuses(tmp_path, credentials, status, code, fault):
    body = f"<Error><Code>{code}</Code><Message>signed with dummy</Message></Error>".encode()
    with web_server() as web:
        web.answer = lambda request: (status, {}, body)
        settings = {"endpoint": web.url, "bucket": "levels", **credentials}
        with pytest.raises(fault) as failure:
            S3Publisher(settings, Site(tmp_path, 30)).publish(sample_parcel())
    assert str(failure.value) == f"the bucket levels answered {status} {code}"
    assert len(web.seen) == 1


def test_credentials_are_never_searched_for_unless_the_settings_ask(tmp_path, credentials):
    site, settings = Site(tmp_path, 30), {"bucket": "levels"}
    for given in ({}, {"access_key_id": "dummy"}, {"access_key_id": "", "session_token": None}):
        with pytest.raises(ValueError, match="or ambient_credentials = true"):
            S3Publisher(settings | given, site)


def test_an_unset_secret_is_a_refusal_and_nothing_is_sent(tmp_path, credentials, monkeypatch):
    monkeypatch.delenv("S3_SECRET")
    with web_server() as web, pytest.raises(Refusal, match="S3_SECRET is empty or not set"):
        settings = {"endpoint": web.url, "bucket": "levels", **credentials}
        S3Publisher(settings, Site(tmp_path, 30)).check()
    assert not web.seen
