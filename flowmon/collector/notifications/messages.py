"""The bodies that Alertmanager and a webhook are sent."""

from typing import Any, NamedTuple

from flowmon.api.events import Event
from flowmon.config.durations import format_duration
from flowmon.logs import printable
from flowmon.times import format_time

_ADDRESS_VIEWS = {"src": "from", "src_net": "from", "dst": "to", "dst_net": "to"}
_CRITICAL_KINDS = ("disagreement", "silence")
_LONGEST_LINE = 1_000
# Slack and Mattermost act on <!channel> and <url|text> even in a code block, and a backtick would end it.
_LOOKALIKES = str.maketrans("<>`", "\u2039\u203a\u02cb")


class Notice(NamedTuple):
    """An event's start or its end. The start is told first, even if the event has ended since."""

    event: Event
    first_kind: str
    ended: bool
    link: str

    @property
    def status(self) -> str:
        return "ended" if self.ended else "started"


def event_link(web_page: str, event_id: str) -> str:
    return f"{web_page}/#/events/{event_id}"


def alertmanager_alert(notice: Notice, expires: float) -> dict[str, Any]:
    """One alert for /api/v2/alerts. Unless it is sent again, Alertmanager resolves it when it `expires`."""
    event = notice.event
    severity = "critical" if notice.first_kind in _CRITICAL_KINDS else "warning"
    return {
        "labels": {
            "alertname": "FlowmonEvent",
            "event": event.id,
            "router": event.router,
            "kind": notice.first_kind,
            "severity": severity,
        },
        "annotations": {
            "summary": _one_line(f"{event.router}: {event.summary}"),
            "description": _one_line(event.reason),
            "addresses": _one_line(_addresses(event)),
            "link": notice.link,
        },
        "startsAt": format_time(event.start),
        "endsAt": format_time(event.end if notice.ended and event.end else max(expires, event.start)),
        "generatorURL": notice.link,
    }


def webhook_body(notice: Notice) -> dict[str, Any]:
    """Slack and Mattermost show `text` and pass over the rest, which is for programs."""
    event = notice.event
    if notice.ended and event.end:
        settled = "is taken for a retired router" if event.kind == "silence" else "settled as the new normal"
        verb = settled if event.settled else "ended"
        title = f"{event.kind} {verb} at {format_time(event.end)}"
        title += f", after {format_duration(event.end - event.start)}"
    else:
        title = f"{event.kind} started at {format_time(event.start)}"
    lines = [f"{event.router}: {event.summary}", event.reason, _addresses(event)]
    # In a code block, neither a name nor an IPv6 address is taken for markup, a mention or an emoji.
    block = "\n".join(_one_line(line).translate(_LOOKALIKES) for line in lines if line)
    return {
        "text": f"flowmon: {title}\n```\n{block}\n```\n{notice.link}",
        "status": notice.status,
        "link": notice.link,
        "event": event.model_dump(mode="json"),
    }


def _addresses(event: Event) -> str:
    """Such as "from 203.0.113.0/24, to 192.0.2.80 (web)"."""
    named = (
        f"{_ADDRESS_VIEWS[key.view]} {key.key}" + (f" ({key.name})" if key.name else "")
        for key in event.keys
        if key.view in _ADDRESS_VIEWS
    )
    return ", ".join(dict.fromkeys(named))


def _one_line(text: str) -> str:
    return printable(text)[:_LONGEST_LINE]
