"""An HTTPS endpoint, and what its failures mean."""

import ssl
from collections.abc import Iterator
from contextlib import contextmanager
from datetime import UTC, datetime
from email.utils import parsedate_to_datetime
from http import HTTPStatus
from urllib.parse import urlsplit

import httpx
from pydantic import field_validator

from publishers.protocol import PassingFault, Refusal, Site
from publishers.settings import Options, Secret, is_loopback, silence_logs, text_or_secret

_WORTH_RETRYING = {HTTPStatus.REQUEST_TIMEOUT, HTTPStatus.TOO_EARLY, HTTPStatus.TOO_MANY_REQUESTS}


class HttpsOptions(Options):
    url: str | Secret
    token: Secret | None = None
    """Sent as a bearer token."""
    ca_file: str | None = None

    @field_validator("url")
    @classmethod
    def _is_safe(cls, url: str | Secret) -> str | Secret:
        if isinstance(url, str):
            if problem := _problem_with(url):
                raise ValueError(problem)
            if urlsplit(url).password:
                raise ValueError('it has a password in it, so write { env = "NAME" }')
        return url


class HttpsConnection:
    """Made on first use and kept. Whatever goes wrong is a PassingFault or a Refusal."""

    def __init__(self, options: HttpsOptions, site: Site) -> None:
        self._options, self._site = options, site
        self._client: httpx.Client | None = None
        silence_logs("httpx", "httpcore")

    def close(self) -> None:
        if self._client:
            self._client.close()
        self._client = None

    @contextmanager
    def session(self) -> Iterator[tuple[httpx.Client, str]]:
        """The client, which follows no redirect, and the URL, which must never be shown."""
        url = text_or_secret(self._options.url, self._site.workspace)
        if problem := _problem_with(url):
            raise Refusal(f"url: {problem}", for_all=True)
        host = urlsplit(url).hostname
        try:
            self._client = self._client or self._connect()
            yield self._client, url
        except httpx.TimeoutException:
            raise PassingFault(f"no answer from {host} within {self._site.timeout:g} s") from None
        except (httpx.LocalProtocolError, httpx.InvalidURL, UnicodeEncodeError):
            raise Refusal("the URL or the token cannot go in a request", for_all=True) from None
        except httpx.HTTPError as error:
            if "CERTIFICATE_VERIFY_FAILED" in str(error):
                raise Refusal(f"{host} is not trusted: {error}", for_all=True) from None
            raise PassingFault(f"cannot reach {host}: {error}") from None

    def _connect(self) -> httpx.Client:
        options, workspace = self._options, self._site.workspace
        headers = {"User-Agent": "closebell"}
        if options.token:
            headers["Authorization"] = f"Bearer {options.token.reveal(workspace)}"
        trust: ssl.SSLContext | bool = True
        if options.ca_file:
            try:
                trust = ssl.create_default_context(cafile=workspace / options.ca_file)
            except OSError as error:
                cause = f"ca_file: {options.ca_file}: {error.strerror}"
                raise Refusal(cause, for_all=True) from None
        return httpx.Client(headers=headers, verify=trust, timeout=self._site.timeout)


def _problem_with(url: str) -> str | None:
    try:
        parts = urlsplit(url)
        host, _ = parts.hostname, parts.port
    except ValueError:
        return "it is not a URL"
    if host and (parts.scheme == "https" or (parts.scheme == "http" and is_loopback(host))):
        return None
    return "it must start with https://, or with http:// on this machine alone"


def require_success(response: httpx.Response) -> None:
    """The body is never quoted: it may repeat what was sent."""
    if response.is_success:
        return
    status, host = response.status_code, response.url.host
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
