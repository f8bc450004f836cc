"""S3-compatible object storage, for the bodies of sketches. store/objects.py keeps the account of them."""

import os
import re
from collections.abc import Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from datetime import timedelta
from typing import Any
from urllib.parse import parse_qsl, urlsplit

from flowmon.collector.store.errors import DamagedSketch, StoreError, Unavailable
from flowmon.collector.store.silence import Silence

_REQUESTS_AT_ONCE = 16
_URL_OPTIONS = {"endpoint", "region"}
_ENDPOINT = r"https?://([\w.-]+|\[[0-9a-fA-F:.]+\])(:\d{1,5})?(/[\w.~%/-]*)?"
_CREDENTIALS = "AWS_ACCESS_KEY_ID", "AWS_SESSION_TOKEN"  # those that go into headers
# An upload holds a transaction while it waits, and its agent will try again anyway.
_TIMEOUTS = {"connect_timeout": "3s", "timeout": "20s"}
_RETRIES = {"max_retries": 2, "retry_timeout": timedelta(seconds=3)}


class Bucket:
    """Takes `s3://NAME/PREFIX?endpoint=URL&region=REGION`. Credentials come from the AWS_* variables."""

    def __init__(self, location: str) -> None:
        url = urlsplit(location)
        options: dict[str, Any] = dict(parse_qsl(url.query))
        if url.scheme != "s3" or not url.netloc or "@" in url.netloc or options.keys() - _URL_OPTIONS:
            raise StoreError(
                "bucket: expected s3://NAME/PREFIX, if need be with ?endpoint=URL&region=REGION; "
                "credentials go in AWS_ACCESS_KEY_ID and AWS_SECRET_ACCESS_KEY"
            )
        endpoint = options.get("endpoint") or os.environ.get("AWS_ENDPOINT_URL", "")
        _check_spelling(url.netloc, options.get("region", ""), endpoint)
        try:
            from obstore.exceptions import BaseError
            from obstore.store import S3Store
        except ImportError:
            raise StoreError("a bucket needs its client: pip install 'flowmon[s3]'") from None
        self.name = f"s3://{url.netloc}{url.path.rstrip('/')}"
        self._errors = BaseError, OSError
        self._silence = Silence()
        options["client_options"] = {**_TIMEOUTS, "allow_http": endpoint.startswith("http://")}
        options["retry_config"] = _RETRIES
        with self._asking():
            self._store = S3Store(url.netloc, prefix=url.path.strip("/") or None, **options)
        self._threads = ThreadPoolExecutor(_REQUESTS_AT_ONCE, "bucket")

    def close(self) -> None:
        self._threads.shutdown(cancel_futures=True)

    def put(self, key: str, body: bytes) -> None:
        with self._asking():
            self._store.put(key, body, use_multipart=False)

    def put_all(self, bodies: Mapping[str, bytes]) -> None:
        list(self._threads.map(self.put, bodies, bodies.values()))

    def get(self, key: str) -> bytes:
        with self._asking():
            try:
                return bytes(self._store.get(key).bytes())
            except FileNotFoundError as error:
                if "NoSuchBucket" in str(error):
                    raise
        raise DamagedSketch(f"bucket {self.name}: {key} is missing")

    def get_all(self, keys: Sequence[str]) -> list[bytes]:
        each = map if self._silence.lasts else self._threads.map  # or all but one would be refused
        return list(each(self.get, keys))

    def delete(self, keys: Sequence[str]) -> None:
        """A key that is gone already is no error."""
        if keys:
            with self._asking():
                self._store.delete(list(keys))

    def keys(self, folder: str, after: str | None, most: int) -> list[str]:
        """The first keys in the folder that sort after this one, in order."""
        with self._asking():
            return [
                entry["path"] for entry in next(self._store.list(folder, offset=after, chunk_size=most), [])
            ]

    @contextmanager
    def _asking(self) -> Iterator[None]:
        with self._silence.asking():
            try:
                yield
            except self._errors as error:
                raise Unavailable(f"bucket {self.name}: {_cause(str(error))}") from error


def _check_spelling(name: str, region: str, endpoint: str) -> None:
    """The client panics at what does not fit into a URL or a header."""
    if not re.fullmatch(r"[\w.-]+", name + region, re.ASCII):
        raise StoreError("bucket: a name and a region have only letters, digits, dots and hyphens")
    if endpoint and not re.fullmatch(_ENDPOINT, endpoint, re.ASCII):
        raise StoreError("bucket: expected an endpoint such as https://s3.example.net or http://HOST:PORT")
    for variable in _CREDENTIALS:
        if not re.fullmatch(r"[ -~]*", os.environ.get(variable, "")):
            raise StoreError(f"bucket: {variable} has a line break, or another character that is not plain")


def _cause(report: str) -> str:
    """The server's own word for the fault, or the first line of the client's long report."""
    if code := re.search(r"<Code>(\w+)</Code>", report):
        return code[1]
    return re.sub(r"^.*? - ", "", report.partition("\n")[0])[:300]
