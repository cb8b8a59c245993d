"""Polite HTTP: timeouts, retries that honour `Retry-After`, and a cache on disk."""

import hashlib
import json
import os
import re
import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import dataclass, field
from email.utils import parsedate_to_datetime
from http.client import HTTPException, HTTPResponse
from pathlib import Path
from typing import Any, TypeVar
from urllib.error import HTTPError
from urllib.parse import quote, urlencode
from urllib.request import Request, urlopen
from zipfile import BadZipFile

from market.reading.text import tidy

MAX_REPLY_BYTES = 256 * 2**20
# Energinet allows one call in five minutes on some data sets.
MAX_WAIT_S = 360
_TRIES = 5
_BUSY = (408, 429, 500, 502, 503, 504)
_CACHE_FORMAT = 1
# Publishers revise recent values: a reply about the last weeks is kept for an hour only.
SETTLED_AFTER_S = 45 * 86400
_FRESH_FOR_S = 3600
# One that reaches into the future may lack what the next auction brings.
_OPEN_FOR_S = 300

_MISSHAPEN = (ValueError, LookupError, TypeError, AttributeError, RecursionError, BadZipFile)

_Parsed = TypeVar("_Parsed")


class FetchError(RuntimeError):
    """A service cannot be reached, refuses, or answers in a shape that is not understood."""


@dataclass(frozen=True)
class Service:
    name: str
    # Its folder on a mirror.
    key: str
    url: str
    credit: str
    # Where a 404 says only that the range has no data.
    empty_is_404: bool = False
    # Where an error with this text says the same.
    empty_says: str | None = None
    # A parameter and the user's key. It is sent to the service alone, and is in no file or message.
    secret: tuple[str, str] | None = field(default=None, repr=False)

    def without_secret(self, text: str) -> str:
        for spelling in (self.secret[1], quote(self.secret[1], "")) if self.secret else ():
            text = text.replace(spelling, "***")
        return text


@dataclass(frozen=True)
class Client:
    """With a `mirror`, a request goes to `mirror/<service.key>/<path>` instead."""

    cache: Path | None = None
    refresh: bool = False
    mirror: str | None = None
    # For silence; a whole reply may take ten times as long.
    timeout_s: float = 60.0
    tell: Callable[[str], None] = lambda message: None
    sleep: Callable[[float], None] = time.sleep
    now: Callable[[], float] = time.time

    def get(
        self,
        service: Service,
        path: str,
        query: Mapping[str, object],
        parse: Callable[[Any], list[_Parsed]],
        *,
        until_s: int,
        decode: Callable[[bytes], Any] = json.loads,
    ) -> list[_Parsed]:
        """The rows that `parse` finds in the decoded reply, which is about times before `until_s`.

        Only a reply that has rows is cached.
        """
        base = f"{self.mirror.rstrip('/')}/{service.key}" if self.mirror else service.url
        url = f"{base}{path}?{urlencode(query, quote_via=quote)}"
        file = self.cache and self.cache / f"{hashlib.sha256(url.encode()).hexdigest()}.json"
        if file and not self.refresh:
            with suppress(OSError, ValueError, LookupError, TypeError):
                kept = json.loads(file.read_bytes())
                settled = kept["fetched_s"] > until_s + SETTLED_AFTER_S
                lasts_s = _FRESH_FOR_S if kept["fetched_s"] >= until_s else _OPEN_FOR_S
                fresh = self.now() < kept["fetched_s"] + lasts_s
                if kept["format"] == _CACHE_FORMAT and (settled or fresh):
                    return parse(kept["reply"])
        if service.secret and not self.mirror:
            url += f"&{urlencode([service.secret], quote_via=quote)}"
        body = self._download(service, url)
        if not body.strip():
            return []
        try:
            reply = decode(body)
            rows = parse(reply)
        except _MISSHAPEN as error:
            why = service.without_secret(str(error))
            raise FetchError(
                f"{service.name} answered {path or 'a request'} in a shape that is not understood "
                f"({type(error).__name__}: {why:.80}). Its API may have changed."
            ) from None
        if file and rows:
            self._keep(file, reply)
        return rows

    def _keep(self, file: Path, reply: object) -> None:
        draft = file.with_suffix(f".{os.getpid()}.tmp")
        try:
            file.parent.mkdir(parents=True, exist_ok=True)
            kept = {"format": _CACHE_FORMAT, "fetched_s": self.now(), "reply": reply}
            draft.write_text(json.dumps(kept), encoding="utf-8")
            draft.replace(file)
        except OSError as error:
            self.tell(f"The reply cannot be cached in {file.parent}: {error.strerror}.")

    def _download(self, service: Service, url: str) -> bytes:
        request = Request(url, headers={"User-Agent": "pvbess", "Accept": "application/json"})
        for attempt in range(1, _TRIES + 1):
            wait_s = 2.0**attempt
            try:
                with urlopen(request, timeout=self.timeout_s) as response:
                    return self._body(service, response)
            except HTTPError as error:
                with error:
                    if error.code == 404 and service.empty_is_404:
                        return b""
                    trouble = f"answered {error.code}"
                    if error.code not in _BUSY:
                        reason = service.without_secret(_reason(error))
                        if service.empty_says and service.empty_says in reason:
                            return b""
                        raise FetchError(f"{service.name} {trouble}: {reason:.300}") from None
                    # Rate limits are counted by the minute.
                    wait_s *= 8 if error.code == 429 else 1
                    wait_s = self._retry_after(error.headers.get("Retry-After"), wait_s)
            except (OSError, HTTPException) as error:
                why = service.without_secret(str(getattr(error, "reason", error)))
                trouble = f"cannot be reached ({why})"
            if wait_s > MAX_WAIT_S:
                raise FetchError(
                    f"{service.name} {trouble} and asks for a pause of {wait_s / 60:,.0f} minutes. "
                    "Run the command again then."
                )
            if attempt < _TRIES:
                self.tell(f"{service.name} {trouble}; trying again in {wait_s:.0f} s.")
                self.sleep(wait_s)
        raise FetchError(f"{service.name} {trouble}, {_TRIES} times in a row. Try again later.")

    def _body(self, service: Service, response: HTTPResponse) -> bytes:
        deadline = time.monotonic() + 10 * self.timeout_s
        body = bytearray()
        while chunk := response.read1(2**20):
            body += chunk
            if len(body) > MAX_REPLY_BYTES:
                raise FetchError(f"{service.name} sent more than {MAX_REPLY_BYTES:,} bytes.")
            if time.monotonic() > deadline:
                raise TimeoutError("the reply takes too long")
        if response.length:
            raise ConnectionError("the reply is cut off")
        return bytes(body)

    def _retry_after(self, header: str | None, default_s: float) -> float:
        """RFC 9110 allows seconds or a date."""
        if header and header.strip().isdecimal():
            return float(header)
        try:
            return max(parsedate_to_datetime(header or "").timestamp() - self.now(), 0.0)
        except ValueError:
            return default_s


def _reason(error: HTTPError) -> str:
    with suppress(OSError, HTTPException):
        text = tidy(error.read(2**16).decode(errors="replace"))
        said = re.search("<text>(.*?)</text>", text)  # as in ENTSO-E's documents
        return (said[1] if said else text) or str(error.reason)
    return str(error.reason)
