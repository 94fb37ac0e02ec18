"""Delivery as one signed HTTPS request for each publication."""

import hmac
import ssl
import time
from collections.abc import Mapping
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from hashlib import sha256
from http import HTTPStatus
from typing import Any
from urllib.parse import urlsplit
from uuid import uuid4

import httpx
import msgspec

from publishers.contents import marks_of
from publishers.protocol import Parcel, PassingFault, Refusal, Site
from publishers.settings import Options, Secret, is_loopback, silence_logs, text_or_secret

_WORTH_RETRYING = {HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_EARLY, HTTPStatus.TOO_MANY_REQUESTS}


class _Settings(Options):
    url: str | Secret
    secret: Secret
    """Signs each request."""
    token: Secret | None = None
    """Sent as a bearer token."""
    ca_file: str | None = None


class WebhookPublisher:
    def __init__(self, settings: Mapping[str, Any], site: Site) -> None:
        self._options, self._site = _Settings.parse(settings), site
        self._client: httpx.Client | None = None
        if isinstance(url := self._options.url, str):
            if problem := _problem_with(url):
                raise ValueError(f"url: {problem}")
            if urlsplit(url).password:
                raise ValueError('url: it has a password in it, so write { env = "NAME" }')
        silence_logs("httpx", "httpcore")

    def publish(self, parcel: Parcel) -> None:
        publication = parcel.publication
        files = [
            {
                "path": each.path,
                "media_type": each.media_type,
                "sha256": sha256(each.content).hexdigest(),
                "content": each.content.decode(),
            }
            for each in parcel.files
        ]
        self._post(
            {
                "id": publication.id,
                "kind": publication.kind,
                "index": publication.index,
                "date": publication.day,
                "level": publication.level,
                "status": publication.status,
                "revision": publication.revision,
                "marks": marks_of(publication),
                "files": files,
            }
        )

    def check(self) -> None:
        self._post({"id": f"test_{uuid4().hex}", "kind": "test", "files": []})

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    def _post(self, content: Mapping[str, Any]) -> None:
        options, workspace = self._options, self._site.workspace
        url = text_or_secret(options.url, workspace)
        if problem := _problem_with(url):
            raise Refusal(f"url: {problem}", for_all=True)
        body, timestamp = msgspec.json.encode(content), str(int(time.time()))
        key = options.secret.reveal(workspace).encode()
        signature = hmac.new(key, f"{timestamp}.".encode() + body, sha256).hexdigest()
        headers = {
            "Content-Type": "application/json",
            "User-Agent": "closebell",
            "Idempotency-Key": content["id"],
            "Closebell-Timestamp": timestamp,
            "Closebell-Signature": f"sha256={signature}",
        }
        if options.token:
            headers["Authorization"] = f"Bearer {options.token.reveal(workspace)}"
        host = urlsplit(url).hostname
        try:
            response = self._connected().post(url, content=body, headers=headers)
        except httpx.TimeoutException:
            raise PassingFault(f"no answer from {host} within {self._site.timeout:g} s") from None
        except (httpx.LocalProtocolError, httpx.InvalidURL, UnicodeError):
            raise Refusal("the URL or the token cannot go in a request", for_all=True) from None
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise Refusal(f"{host} is not trusted: {error}", for_all=True) from None
            raise PassingFault(f"cannot reach {host}: {error}") from None
        _require_success(response, host)

    def _connected(self) -> httpx.Client:
        if self._client is None:
            trust: ssl.SSLContext | bool = True
            if ca_file := self._options.ca_file:
                try:
                    trust = ssl.create_default_context(cafile=self._site.workspace / ca_file)
                except OSError as error:
                    raise Refusal(f"ca_file: {ca_file}: {error.strerror}", for_all=True) from None
            self._client = httpx.Client(verify=trust, timeout=self._site.timeout)
        return self._client


def _problem_with(url: str) -> str | None:
    try:
        parts = urlsplit(url)
        host, _ = parts.hostname, parts.port
    except ValueError:
        return "it is not a URL"
    if host and (parts.scheme == "https" or (parts.scheme == "http" and is_loopback(host))):
        return None
    return "it must start with https://, or with http:// on this machine alone"


def _require_success(response: httpx.Response, host: str | None) -> None:
    """The body is never quoted: it may repeat what was sent."""
    if response.is_success:
        return
    status = response.status_code
    told = f"{host} answered {status} {httpx.codes.get_reason_phrase(status)}".strip()
    if response.is_server_error or status in _WORTH_RETRYING:
        raise PassingFault(told, _seconds_in(response.headers.get("Retry-After", "")))
    raise Refusal(told, for_all=response.is_redirect or status == HTTPStatus.UNAUTHORIZED)


def _seconds_in(retry_after: str) -> float | None:
    if retry_after.isascii() and retry_after.isdigit():
        return float(retry_after)
    try:
        moment = parsedate_to_datetime(retry_after)
    except (ValueError, OverflowError):
        return None
    moment = moment if moment.tzinfo else moment.replace(tzinfo=UTC)
    return max(0.0, (moment - datetime.now(UTC)).total_seconds())
