"""Alerts by webhook. Its address is a secret: no message, log or manifest may hold it."""

import contextlib
import html
import json
import logging
import os
import time
from collections.abc import Iterator, Mapping
from typing import Any, Literal

from feederplan.errors import InputError
from feederplan.execution.faults import PAUSES_S, Stopped
from feederplan.study.alert_table import Alerts

log = logging.getLogger(__name__)

Event = Literal["failure", "not_verified", "drift"]

WEBHOOK_VARIABLE = "FEEDERPLAN_WEBHOOK_URL"
_TIMEOUT_S = 10
_LONGEST_MESSAGE = 2000


def describe(error: BaseException) -> str:
    return str(error) if isinstance(error, InputError) else f"{type(error).__name__}: {error}"


@contextlib.contextmanager
def alert_on_failure(study: str) -> Iterator[None]:
    """Where these nest, the innermost sends the alert."""
    try:
        yield
    except Stopped:
        raise
    except Exception as error:
        if not vars(error).get("alerted"):
            vars(error)["alerted"] = True
            send_alert("failure", study, describe(error))
        raise


def alert_on_outcome(manifest: Mapping[str, Any], settings: Alerts) -> None:
    study, run, drift = manifest["study"], manifest["run"], manifest["drift"]
    if manifest["status"] != "verified":
        message = " ".join(["No plan holds the limits.", *(manifest["diagnosis"] or ())])
        send_alert("not_verified", study, message, run=run)
    elif drift and (
        abs(drift["cost"]) > settings.cost_drift
        or drift["investments"] > settings.investment_drift + 1e-9
    ):
        message = (
            f"Since run {drift['against']}, the cost has changed by {drift['cost']:+.1%}"
            f" and {drift['investments']:.1%} of the capital is spent differently."
        )
        log.warning("%s", message)
        send_alert("drift", study, message, run=run, drift=drift)


def send_alert(event: Event, study: str, message: str, **details: Any) -> None:
    """Post to the webhook, if there is one. An alert that cannot be sent fails no run."""
    address = os.environ.get(WEBHOOK_VARIABLE, "").strip()
    if not address:
        return
    if not address.lower().startswith(("http://", "https://")):
        log.warning("no alert was sent: %s is no http or https address", WEBHOOK_VARIABLE)
        return
    message = message[:_LONGEST_MESSAGE]
    # Chat services show `text`, and read angle brackets in it as mentions and links.
    text = html.escape(f"feederplan, {study}: {message}", quote=False)
    body = {"event": event, "study": study, "message": message, "text": text, **details}
    for pause_s in (0, *PAUSES_S):
        time.sleep(pause_s)
        fault = _post(address, json.dumps(body).encode())
        if fault is None:
            log.info("alert sent: %s", event)
            return
    log.warning("the alert could not be sent: %s", fault)


def _post(address: str, body: bytes) -> str | None:
    """What went wrong, without the error's own words. httpx would log the address."""
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    headers = {"Content-Type": "application/json", "User-Agent": "feederplan"}
    try:
        urlopen(Request(address, body, headers), timeout=_TIMEOUT_S).close()
    except HTTPError as error:
        return f"HTTP status {error.code}"
    except Exception as error:
        reason = getattr(error, "reason", None)
        return type(reason if isinstance(reason, Exception) else error).__name__
    return None
