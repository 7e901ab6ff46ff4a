"""Alerts, as a receiver on loopback gets them."""

import base64
import time
from email.utils import formatdate

import pytest

from feederplan.execution import webhook as delivery
from feederplan.execution.alerts import FORMAT_VARIABLE, WEBHOOK_VARIABLE, is_for_teams, send_alert


def test_an_alert_is_tried_again_and_its_address_is_never_told(webhook, caplog):
    webhook.answers += [(503, {})]
    assert send_alert("failure", "<!channel>", "broke")
    assert [alert["text"] for alert in webhook.alerts] == ["feederplan, &lt;!channel&gt;: broke"]
    webhook.answers += [(307, {"Location": f"/{webhook.secret}/new"})] + [(500, {})] * 3
    with caplog.at_level("DEBUG"):
        assert not send_alert("failure", "sunny", "broke")
    assert "HTTP status 500" in caplog.text
    assert webhook.secret not in caplog.text


@pytest.mark.parametrize("status", [301, 302, 307, 308])
def test_a_redirect_keeps_the_body_and_the_password(webhook, monkeypatch, status):
    monkeypatch.setenv(WEBHOOK_VARIABLE, f"http://user:p%40ss@{webhook.host}/old")
    webhook.answers += [(status, {"Location": f"http://{webhook.host}/new"})]
    assert send_alert("failure", "sunny", "broke")
    basic = f"Basic {base64.b64encode(b'user:p@ss').decode()}"
    assert webhook.requests == [("/old", basic), ("/new", basic)]
    assert [alert["message"] for alert in webhook.alerts] == ["broke"]


def test_a_password_goes_to_no_other_host(webhook, monkeypatch):
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.setenv(WEBHOOK_VARIABLE, f"http://user:pass@localhost:{webhook.server_port}/old")
    webhook.answers += [(307, {"Location": f"http://{webhook.host}/new"})]
    assert send_alert("failure", "sunny", "broke")
    assert [password is None for _, password in webhook.requests] == [False, True]


@pytest.mark.parametrize("answers", [[(302, {"Location": "/again"})] * 9, [(302, {})], [(404, {})]])
def test_an_alert_that_did_not_arrive_is_not_called_sent(webhook, caplog, answers):
    webhook.answers += answers
    with caplog.at_level("INFO"):
        assert not send_alert("failure", "sunny", "broke")
    assert caplog.messages == [f"the alert could not be sent: HTTP status {answers[0][0]}"]


def test_the_receiver_says_how_long_to_wait(webhook, monkeypatch):
    waits = []
    monkeypatch.setattr(delivery.time, "sleep", waits.append)
    in_an_hour = formatdate(time.time() + 3600, usegmt=True)
    webhook.answers += [(429, {"Retry-After": "7"}), (503, {"Retry-After": in_an_hour})]
    assert send_alert("failure", "sunny", "broke")
    assert waits == [7, 60]


@pytest.mark.parametrize("address", ["file:///S3CRET", "S3CRET", "http://127.0.0.1:S3CRET"])
def test_an_address_that_is_none_fails_no_run(monkeypatch, caplog, address):
    monkeypatch.setenv(WEBHOOK_VARIABLE, address)
    assert not send_alert("failure", "sunny", "broke")
    assert "no http or https URL" in caplog.text
    assert "S3CRET" not in caplog.text


def test_teams_gets_a_card(webhook, monkeypatch):
    assert is_for_teams("https://example.webhook.office.com/webhookb2/x")
    assert not is_for_teams("https://example.org/.webhook.office.com")
    monkeypatch.setenv(FORMAT_VARIABLE, "teams")
    send_alert("failure", "sunny", "*broke*")
    (alert,) = webhook.alerts
    (attachment,) = alert["attachments"]
    assert alert["type"] == "message"
    assert attachment["contentType"] == "application/vnd.microsoft.card.adaptive"
    assert attachment["content"]["body"][0]["inlines"][0]["text"] == "feederplan, sunny: *broke*"
