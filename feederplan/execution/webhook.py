"""JSON to a webhook. Its address is a secret: no message, log or manifest may hold it."""

import contextlib
import logging
import time
from collections.abc import Mapping
from contextvars import ContextVar
from email.utils import parsedate_to_datetime
from typing import Any

import httpx

from feederplan.execution.faults import PAUSES_S

_TIMEOUT_S = 10
_MOST_REDIRECTS = 5
_LONGEST_WAIT_S = 60  # a longer Retry-After would save more alerts, and hold up the run
_PASSING_STATUSES = (408, 425, 429)

_sending: ContextVar[bool] = ContextVar("sending", default=False)
# These would log the address, or the one that it redirects to.
for _name in ("httpx", "httpcore.http11"):
    logging.getLogger(_name).addFilter(lambda _: not _sending.get())


def deliver(address: str, body: Mapping[str, Any]) -> str | None:
    """What went wrong, if anything, without the error's own words."""
    token = _sending.set(True)
    try:
        return _with_retries(httpx.URL(address), body)
    except (httpx.InvalidURL, httpx.UnsupportedProtocol):
        return "the webhook's address is no http or https URL"
    except Exception as error:
        return type(error).__name__
    finally:
        _sending.reset(token)


def _with_retries(url: httpx.URL, body: Mapping[str, Any]) -> str | None:
    for pause_s in (*PAUSES_S, None):
        try:
            response = _post(url, body)
        except (httpx.NetworkError, httpx.TimeoutException, httpx.RemoteProtocolError) as error:
            fault, asked_s = type(error).__name__, 0.0
        else:
            if response.is_success:
                return None
            fault, asked_s = f"HTTP status {response.status_code}", _retry_after_s(response)
            if not (response.is_server_error or response.status_code in _PASSING_STATUSES):
                break
        if pause_s is not None:
            time.sleep(max(pause_s, min(asked_s, _LONGEST_WAIT_S)))
    return fault


def _post(url: httpx.URL, body: Mapping[str, Any]) -> httpx.Response:
    """httpx would follow a 301 or 302 with a GET, which has no body."""
    with httpx.Client(timeout=_TIMEOUT_S, headers={"User-Agent": "feederplan"}) as client:
        for _ in range(_MOST_REDIRECTS + 1):
            response = client.post(url, json=body)
            if not response.has_redirect_location:
                break
            if response.status_code == httpx.codes.SEE_OTHER:  # taken; the answer is elsewhere
                return httpx.Response(httpx.codes.OK)
            target = url.join(response.headers["Location"])
            if url.scheme == "https" != target.scheme:
                break
            url = _with_password(target, url)
    return response


def _with_password(target: httpx.URL, origin: httpx.URL) -> httpx.URL:
    """A password goes only to the server that it was given for, also on its move to https."""
    same_server = (target.host, target.port) == (origin.host, origin.port)
    if same_server and not target.userinfo:
        return target.copy_with(userinfo=origin.userinfo)
    return target


def _retry_after_s(response: httpx.Response) -> float:
    """The header holds seconds or a date."""
    given = response.headers.get("Retry-After", "").strip()
    with contextlib.suppress(ValueError):
        if given.isdecimal():
            return float(given)
        return parsedate_to_datetime(given).timestamp() - time.time()
    return 0.0
