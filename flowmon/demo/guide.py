"""What the demo prints."""

import shlex
import shutil
import sys
from pathlib import Path
from typing import Any

from flowmon.config.durations import format_duration
from flowmon.config.types import HostPort
from flowmon.demo.incidents import CYCLE, FLOOD, HISTORY, REROUTE
from flowmon.demo.story import ROUTERS, Story
from flowmon.times import format_time, parse_time


def opening(story: Story, url: str) -> str:
    period, past, cycle = (format_duration(count * story.period_seconds) for count in (1, HISTORY, CYCLE))
    return (
        "flowmon demo: a real collector and real agents. All of the traffic is generated.\n"
        f"A period is {period}, and the story's incidents come again every {cycle}.\n\n"
        f"Web page: {url}/\n\n"
        f"Filling in the last {past} of {len(ROUTERS)} routers..."
    )


def event_lines(event: dict[str, Any], url: str, now: float) -> str:
    """`event` is one of /api/v1/events."""
    ago = format_duration(max(1, int(now) - parse_time(event["start"])))
    state = "" if event["end"] else ", still open"
    return (
        f"  {event['kind']} on {event['router']}, {ago} ago{state}: {event['summary']}\n"
        f"    {url}/#/events/{event['id']}"
    )


def next_steps(story: Story, url: str) -> str:
    program, collector = _program(), f"--collector {shlex.quote(url)}"
    flooded = _selector(story, FLOOD.router, FLOOD.first)
    before, after = (_selector(story, REROUTE.router, REROUTE.first + age) for age in (-1, 0))
    return (
        "\nTry next, in another terminal:\n"
        f"  {program} events {collector}\n"
        f"  {program} top {flooded} --view dst {collector}\n"
        f"  {program} query {before} {after} --view in_if {collector}\n"
        f"  curl -s {shlex.quote(f'{url}/metrics')} | grep ^flowmon_events_open\n"
    )


def going_live(agent_metrics: list[HostPort]) -> str:
    return (
        "From the next period on, the story reaches the agents as NetFlow.\n"
        f"The agents' metrics: {' '.join(map(str, agent_metrics))}\n"
        "Ctrl-C stops everything and deletes the demo's data."
    )


def _selector(story: Story, router: str, index: int) -> str:
    return f"{router}@{format_time(story.period(index).start)}"


def _program() -> str:
    """How to run this flowmon from another terminal, where its environment may not be active."""
    script = Path(sys.executable).with_name("flowmon")
    if not script.exists():
        return shlex.join([sys.executable, "-m", "flowmon"])
    on_path = shutil.which("flowmon")
    # A link to the script, as pipx makes, is there in every terminal.
    linked = on_path and Path(on_path).is_symlink() and script.samefile(on_path)
    return "flowmon" if linked else shlex.quote(str(script))
