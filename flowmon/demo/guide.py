"""What the demo prints."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Any

from flowmon.config.durations import format_duration
from flowmon.config.types import HostPort
from flowmon.demo.story import (
    DAY,
    EVENTS,
    FLOOD,
    HISTORY,
    OUTAGE,
    REROUTE,
    SCAN,
    TWIN_FAULT,
    TWINS,
    Event,
    Story,
)
from flowmon.units import format_bytes

_GROUPS = {REROUTE: "src/24", SCAN: "src", TWIN_FAULT: "dst/24"}


def opening(story: Story, url: str) -> str:
    period, day = format_duration(story.period_seconds), format_duration(DAY * story.period_seconds)
    return (
        "flowmon demo: a real collector and real agents. All of the traffic is generated.\n"
        f"A period is {period}, and the story's day, with its rhythm and events, passes in {day}.\n\n"
        f"Web page: {url}/"
    )


def drift_table(trends: list[dict[str, Any]]) -> str:
    """`trends` are the routers of /api/v1/overview."""
    rows = [
        f"  {trend['name']:<7} drift {format_bytes(point['l1']):>8}   ratio {point['ratio']:.3f}"
        for trend in trends
        if (point := trend["point"])
    ]
    return "\n".join(["", "Bytes that changed between the last two periods:", *rows])


def next_steps(story: Story, url: str) -> str:
    lines = ["", "What has happened so far:"]
    for event in EVENTS:
        ago = format_duration((HISTORY - event.first) * story.period_seconds)
        lines += [
            f"  {ago} ago, {event.name} on {event.router}: {event.text}",
            f"    {_link(story, url, event)}",
        ]
    query = f"{_program()} query --collector {shlex.quote(url)}"
    lines += [
        "",
        "Try next, in another terminal:",
        f"  {query} {' '.join(_sides(story, FLOOD))}",
        f"  {query} {' '.join(_sides(story, SCAN))} --group {_GROUPS[SCAN]}",
        f"  {query} {TWINS[0]}@latest {TWINS[1]}@latest",
        f"  curl -s {shlex.quote(f'{url}/metrics')} | grep ^flowmon_drift_bytes",
        "",
        f"Filling in the rest of the {HISTORY} periods of history...",
    ]
    return "\n".join(lines)


def going_live(agent_metrics: list[HostPort]) -> str:
    return (
        "Done. From the next period on, the story reaches the agents as NetFlow.\n"
        f"The agents' metrics: {' '.join(map(str, agent_metrics))}\n"
        "Ctrl-C stops everything and deletes the demo's data."
    )


def _sides(story: Story, event: Event) -> tuple[str, str]:
    start = story.period(event.first).start
    if event is TWIN_FAULT:
        return f"{TWINS[0]}@{start}", f"{TWINS[1]}@{start}"
    return f"{event.router}@{start - story.period_seconds}", f"{event.router}@{start}"


def _link(story: Story, url: str, event: Event) -> str:
    if event is OUTAGE:
        return f"{url}/#/router/{event.router}"
    a, b = _sides(story, event)
    return f"{url}/#/compare?a={a}&b={b}" + (f"&group={_GROUPS[event]}" if event in _GROUPS else "")


def _program() -> str:
    """How to run this flowmon from another terminal, where its environment may not be active."""
    script = Path(sys.executable).with_name("flowmon")
    if not script.exists():
        return shlex.join([sys.executable, "-m", "flowmon"])
    on_path = shutil.which("flowmon")
    # A link to the script, as pipx makes, is there in every terminal.
    linked = on_path and Path(on_path).is_symlink() and script.samefile(on_path)
    return "flowmon" if linked else shlex.quote(str(script))
