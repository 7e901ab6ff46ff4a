"""When operators are alerted, and in which words."""

import contextlib
import html
import logging
import os
from collections.abc import Iterator, Mapping
from typing import Any, Literal
from urllib.parse import urlsplit

from feederplan.execution.faults import Stopped, describe
from feederplan.study.alert_table import Alerts

log = logging.getLogger(__name__)

Event = Literal["failure", "not_verified", "drift"]

WEBHOOK_VARIABLE = "FEEDERPLAN_WEBHOOK_URL"
FORMAT_VARIABLE = "FEEDERPLAN_WEBHOOK_FORMAT"
_TEAMS_HOSTS = (".webhook.office.com", ".api.powerplatform.com", ".logic.azure.com")
_LONGEST_MESSAGE = 2000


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


def send_alert(event: Event, study: str, message: str, **details: Any) -> bool:
    """Post to the webhook, if there is one. False if that failed, which fails no run."""
    address = os.environ.get(WEBHOOK_VARIABLE, "").strip()
    if not address:
        return True
    from feederplan.execution.webhook import deliver

    message = message[:_LONGEST_MESSAGE]
    text = f"feederplan, {study}: {message}"
    # Chat services show `text`, and read angle brackets in it as mentions and links.
    body = {"event": event, "study": study, "message": message, **details}
    body["text"] = html.escape(text, quote=False)
    fault = deliver(address, body | _teams_card(text) if is_for_teams(address) else body)
    if fault:
        log.warning("the alert could not be sent: %s", fault)
    else:
        log.info("alert sent: %s", event)
    return not fault


def is_for_teams(address: str) -> bool:
    if chosen := os.environ.get(FORMAT_VARIABLE, "").strip().lower():
        return chosen == "teams"
    with contextlib.suppress(ValueError):
        return (urlsplit(address).hostname or "").endswith(_TEAMS_HOSTS)
    return False


def _teams_card(text: str) -> dict[str, Any]:
    """An Adaptive Card. A `TextRun` is not read as Markdown."""
    card = {
        "type": "AdaptiveCard",
        "version": "1.2",
        "body": [{"type": "RichTextBlock", "inlines": [{"type": "TextRun", "text": text}]}],
    }
    attachment = {"contentType": "application/vnd.microsoft.card.adaptive", "content": card}
    return {"type": "message", "attachments": [attachment]}
