"""The contract that every publisher must keep, as pytest tests for its author to inherit."""

import threading
from collections.abc import Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager
from datetime import UTC, date, datetime
from pathlib import Path
from typing import Any

import pytest

from publishers.layout import Layout
from publishers.protocol import File, Parcel, PassingFault, Publisher, Refusal, Site
from publishers.publication import Holding, Kind, Publication, Status
from publishers.settings import secrets_in

__all__ = ["PublisherContract", "sample_parcel"]

_TIMEOUT_SECONDS = 20


def sample_parcel(revision: int = 1, level: str = "101.25", layout: Layout | None = None) -> Parcel:
    """A synthetic level, with its holdings and a manifest."""
    status = Status.FINAL if revision == 1 else Status.RESTATED
    holdings = (Holding("CL 2024-03", 1.25, 81.0),)
    publication = Publication(
        id=f"SAMPLE_2024-01-23_r{revision}_{status}",
        kind=Kind.LEVEL,
        index="SAMPLE",
        name="Synthetic sample",
        day=date(2024, 1, 23),
        revision=revision,
        status=status,
        issued_at=datetime(2024, 1, 23, 19, 30, tzinfo=UTC),
        level=level,
        exact_level=float(level),
        synthetic=True,
        closing_holdings=holdings,
        next_holdings=holdings,
    )
    return (layout or Layout()).parcel(publication)


class PublisherContract:
    """Subclass it as `TestSomething`, set `publisher_type`, and give the three hooks below."""

    publisher_type: type[Publisher]

    @pytest.fixture
    def settings(self) -> Mapping[str, Any]:
        """The keys of a `[destinations.NAME]` table, for an empty destination that works."""
        raise NotImplementedError

    def received(self, settings: Mapping[str, Any]) -> Mapping[str, bytes]:
        """What a subscriber now has: each file's latest content, by its path or its bare name."""
        raise NotImplementedError

    def outage(self, settings: Mapping[str, Any]) -> AbstractContextManager[object]:
        """The destination fails within the block, and works again after it."""
        raise NotImplementedError

    @pytest.fixture
    def site(self, tmp_path: Path) -> Site:
        return Site(tmp_path, _TIMEOUT_SECONDS)

    @pytest.fixture
    def publisher(self, settings: Mapping[str, Any], site: Site) -> Iterator[Publisher]:
        with self._opened(settings, site) as publisher:
            yield publisher

    def test_every_file_arrives_whole_and_nothing_else(
        self, publisher: Publisher, settings: Mapping[str, Any]
    ) -> None:
        publisher.publish(parcel := sample_parcel())
        self._require_exactly(settings, parcel)

    def test_a_repeat_does_no_harm_even_after_a_restart(
        self, publisher: Publisher, settings: Mapping[str, Any], site: Site
    ) -> None:
        publisher.publish(parcel := sample_parcel())
        publisher.publish(parcel)
        with self._opened(settings, site) as restarted:
            restarted.publish(parcel)
        self._require_exactly(settings, parcel)

    def test_a_restatement_leaves_the_earlier_revision(
        self, publisher: Publisher, settings: Mapping[str, Any]
    ) -> None:
        parcels = (sample_parcel(), sample_parcel(2, "99.5"))
        for parcel in parcels:
            publisher.publish(parcel)
        self._require_exactly(settings, *parcels)

    def test_a_file_with_the_same_name_is_replaced(
        self, publisher: Publisher, settings: Mapping[str, Any]
    ) -> None:
        layout = Layout.parse({"files": ["levels"], "names": {"levels": "{index}.csv"}})
        publisher.publish(sample_parcel(1, "101.2500", layout))
        publisher.publish(shorter := sample_parcel(2, "9", layout))
        self._require_exactly(settings, shorter)

    def test_a_large_file_and_any_text_arrive_unchanged(
        self, publisher: Publisher, settings: Mapping[str, Any]
    ) -> None:
        content = 'Zürich,"€ 1",原油\r\n.\n'.encode() * 10_000
        parcel = Parcel(sample_parcel().publication, (File("a/b/large.csv", content, "text/csv"),))
        publisher.publish(parcel)
        self._require_exactly(settings, parcel)

    def test_it_works_from_any_thread(
        self, publisher: Publisher, settings: Mapping[str, Any]
    ) -> None:
        thread = threading.Thread(target=publisher.publish, args=[parcel := sample_parcel()])
        thread.start()
        thread.join()
        self._require_exactly(settings, parcel)

    def test_a_check_leaves_no_file(
        self, publisher: Publisher, settings: Mapping[str, Any]
    ) -> None:
        publisher.check()
        self._require_exactly(settings)

    def test_an_unknown_setting_is_refused_by_name(
        self, settings: Mapping[str, Any], site: Site
    ) -> None:
        with pytest.raises(ValueError, match="no_such_setting"):
            self.publisher_type({**settings, "no_such_setting": 1}, site)

    def test_an_outage_is_reported_without_secrets_and_survived(
        self, settings: Mapping[str, Any], site: Site
    ) -> None:
        secrets = [each.reveal(site.workspace) for each in secrets_in(settings)]
        parcel = sample_parcel()
        with self.outage(settings), self._opened(settings, site) as publisher:
            for call in (publisher.check, lambda: publisher.publish(parcel)):
                with pytest.raises((PassingFault, Refusal)) as failure:
                    call()
                told = str(failure.value)
                assert told, "the error must say what is wrong"
                assert not any(each in told for each in secrets), "the error has a secret in it"
        with self._opened(settings, site) as publisher:
            publisher.publish(parcel)
        self._require_exactly(settings, parcel)

    @contextmanager
    def _opened(self, settings: Mapping[str, Any], site: Site) -> Iterator[Publisher]:
        publisher = self.publisher_type(settings, site)
        try:
            yield publisher
        finally:
            if close := getattr(publisher, "close", None):
                close()

    def _require_exactly(self, settings: Mapping[str, Any], *parcels: Parcel) -> None:
        sent = {file.path: file.content for parcel in parcels for file in parcel.files}
        by_name = {path.rpartition("/")[2]: content for path, content in sent.items()}
        found = dict(self.received(settings))
        assert found in (sent, by_name), f"sent {sorted(sent)}; found {sorted(found)}, or changed"
