"""Builds the dashboards with the Grafana Foundation SDK: `python deploy/grafana/build.py`."""

import json
from pathlib import Path

from grafana_foundation_sdk.builders import common, dashboard, prometheus, stat, timeseries
from grafana_foundation_sdk.cog.encoder import JSONEncoder
from grafana_foundation_sdk.models import common as options
from grafana_foundation_sdk.models import dashboard as models

SOURCE = options.DataSourceRef(type_val="prometheus", uid="${datasource}")
ROUTER = 'router=~"$router"'
DRIFT = f'{{{ROUTER}, against="$against"}}'
VIEW = f'{{{ROUTER}, view=~"$view"}}'
# process_* series belong to a flowmon daemon if one of its own metrics has the same target.
ONLY_FLOWMON = "and on (job, instance) (flowmon_agent_info or flowmon_collector_database_up)"

# Grafana fills in the labels of the series that was clicked.
CLICKED_ROUTER = "${__field.labels.router}"
ROUTER_PAGE = ("Open the router in flowmon", f"${{flowmon:raw}}/#/router/{CLICKED_ROUTER}")
LATEST_CHANGE = (
    "Compare its two latest periods",
    f"${{flowmon:raw}}/#/compare?a={CLICKED_ROUTER}@latest-1s&b={CLICKED_ROUTER}@latest",
)
EVENTS_PAGE = ("Open its events in flowmon", f"${{flowmon:raw}}/#/events?router={CLICKED_ROUTER}")
TWIN_PAGE = (
    "Compare the two sides",
    "${flowmon:raw}/#/compare?a=${__field.labels.a}@latest&b=${__field.labels.b}@latest"
    "&normalize=${__field.labels.normalize}",
)
# A disagreement belongs to a comparison, which the router variable does not list.
OPEN_EVENTS = (
    f'max by (router, kind) (flowmon_events_open{{{ROUTER}}} or flowmon_events_open{{kind="disagreement"}})'
)
# That of Grafana 12.1, which compose.yaml pins. The SDK would write a newer one.
SCHEMA_VERSION = 41

Link = tuple[str, str]  # title, URL


def by_router(query: str) -> dict[str, str]:
    """One line for each router, however many daemons report it."""
    return {"{{router}}": f"max by (router) ({query})"}


def rate(counter: str, by: str) -> str:
    return f"sum by ({by}) (rate({counter}[$__rate_interval]))"


def standing(figure: str) -> str:
    """A figure of each standing comparison, with its sides as labels for the link."""
    return (
        f"max by (name) (flowmon_comparison_{figure} and flowmon_comparison_complete == 1) * on (name) "
        "group_left (a, b, normalize) max by (name, a, b, normalize) (flowmon_comparison_info)"
    )


def queries(legends: dict[str, str]) -> list[prometheus.Dataquery]:
    return [
        prometheus.Dataquery().ref_id(chr(ord("A") + index)).expr(expression).legend_format(legend)
        for index, (legend, expression) in enumerate(legends.items())
    ]


def links(targets: tuple[Link, ...]) -> list[dashboard.DashboardLink]:
    return [dashboard.DashboardLink(title).url(url).target_blank(True) for title, url in targets]


def chart(title: str, unit: str, about: str, legends: dict[str, str], *targets: Link) -> timeseries.Panel:
    """`legends` maps each legend to its query."""
    return (
        timeseries.Panel()
        .title(title)
        .description(about)
        .datasource(SOURCE)
        .targets(list(queries(legends)))
        .unit(unit)
        .min(0)
        .data_links(list(links(targets)))
        .line_interpolation(options.LineInterpolation.STEP_AFTER)
        .span_nulls(False)
        .legend(
            common.VizLegendOptions()
            .show_legend(True)
            .display_mode(options.LegendDisplayMode.LIST)
            .placement(options.LegendPlacement.BOTTOM)
        )
        .span(12)
        .height(8)
    )


def tiles(title: str, unit: str, about: str, query: str, red_from: float, *targets: Link) -> stat.Panel:
    """One tile for each router, with its value now."""
    steps = [models.Threshold(None, "green"), models.Threshold(red_from, "red")]
    return (
        stat.Panel()
        .title(title)
        .description(about)
        .datasource(SOURCE)
        .with_target(queries({"{{router}}": query})[0].instant())
        .unit(unit)
        .data_links(list(links(targets)))
        .thresholds(dashboard.ThresholdsConfig().mode(models.ThresholdsMode.ABSOLUTE).steps(steps))
        .reduce_options(common.ReduceDataOptions().calcs(["lastNotNull"]))
        .text_mode(options.BigValueTextMode.VALUE_AND_NAME)
        .span(12)
        .height(5)
    )


def label_variable(name: str, metric: str, label: str) -> dashboard.QueryVariable:
    return (
        dashboard.QueryVariable(name)
        .datasource(SOURCE)
        .query(f"label_values({metric}, {label})")
        .refresh(models.VariableRefresh.ON_TIME_RANGE_CHANGED)
        .sort(models.VariableSort.ALPHABETICAL_ASC)
    )


def any_of(variable: dashboard.QueryVariable) -> dashboard.QueryVariable:
    everything = models.VariableOption(text="All", value="$__all")
    return variable.multi(True).include_all(True).all_value(".+").current(everything)


def empty_board(uid: str, title: str) -> dashboard.Dashboard:
    """A dashboard with the variables and links that all share, and no panels yet."""
    router = label_variable("router", "flowmon_period_seconds", "router").label("Router")
    page = label_variable("flowmon", "flowmon:web_page:info", "url").hide(models.VariableHide.HIDE_VARIABLE)
    other_boards = dashboard.DashboardLink("Dashboards").type(models.DashboardLinkType.DASHBOARDS)
    return (
        dashboard.Dashboard(title)
        .uid(uid)
        .tags(["flowmon"])
        .time("now-6h", "now")
        .refresh("1m")
        .tooltip(models.DashboardCursorSync.CROSSHAIR)
        .with_variable(dashboard.DatasourceVariable("datasource").label("Data source").type("prometheus"))
        .with_variable(any_of(router))
        .with_variable(page)
        .links(
            [
                *links((("flowmon's web page", "${flowmon:raw}/"),)),
                other_boards.tags(["flowmon"]).keep_time(True),
            ]
        )
    )


def drift_board() -> dashboard.Dashboard:
    against = (
        dashboard.CustomVariable("against")
        .label("Against")
        .values("previous,baseline,day,week")
        .current(models.VariableOption(text="previous", value="previous"))
    )
    view = any_of(label_variable("view", "flowmon_view_drift_ratio", "view").label("View"))
    marks = (
        dashboard.AnnotationQuery()
        .name("Events")
        .datasource(SOURCE)
        .enable(True)
        .icon_color("red")
        .expr(f"{OPEN_EVENTS} > 0")
    )
    panels = [
        tiles(
            "Open events",
            "short",
            "Events that are going on now. A click leads to what they say.",
            f"sum by (router) ({OPEN_EVENTS}) or 0 * group by (router) (flowmon_period_seconds{{{ROUTER}}})",
            1,
            EVENTS_PAGE,
        ),
        tiles(
            "Next period overdue by",
            "s",
            "0 while a router's periods arrive on time.",
            f"clamp_min(time() - max by (router) (flowmon_last_period_end_timestamp_seconds{{{ROUTER}}}"
            " + flowmon_period_seconds), 0)",
            60,
            ROUTER_PAGE,
        ),
        chart(
            "Events",
            "short",
            "Open events over time, by router and kind.",
            {"{{router}} {{kind}}": OPEN_EVENTS},
            EVENTS_PAGE,
        ).decimals(0),
        chart(
            "Drift ratio by view",
            "percentunit",
            "Against the period before. A reroute shows by interface, and a lost peer by AS.",
            {"{{router}} {{view}}": f"max by (router, view) (flowmon_view_drift_ratio{VIEW})"},
            ROUTER_PAGE,
        ).max(1),
        chart(
            "Drift against $against",
            "decbytes",
            "Bytes that changed, summed over all pairs of addresses. Incomplete periods are left out.",
            by_router(f"flowmon_drift_bytes{DRIFT} and flowmon_drift_complete == 1"),
            ROUTER_PAGE,
            LATEST_CHANGE,
        ),
        chart(
            "Drift ratio against $against",
            "percentunit",
            "0% for the same traffic, 100% for nothing in common. Incomplete periods are left out.",
            by_router(f"flowmon_drift_ratio{DRIFT} and flowmon_drift_complete == 1"),
            ROUTER_PAGE,
        ).max(1),
        chart(
            "Traffic",
            "bps",
            "Each period's bytes, as a rate.",
            by_router(f"8 * flowmon_period_bytes{{{ROUTER}}} / flowmon_period_seconds"),
            ROUTER_PAGE,
        ),
        chart(
            "Incomplete periods",
            "bool_yes_no",
            "Periods with a blind spot. The router's page says what they lack.",
            by_router(f"1 - flowmon_period_complete{{{ROUTER}}}"),
            ROUTER_PAGE,
        ).max(1),
        chart(
            "Standing comparisons",
            "decbytes",
            "Bytes that differ between the two sides in a period.",
            {"{{name}}": standing("bytes")},
            TWIN_PAGE,
        ),
        chart(
            "Ratio of standing comparisons",
            "percentunit",
            "The difference over both sides' bytes.",
            {"{{name}}": standing("ratio")},
            TWIN_PAGE,
        ),
    ]
    built = (
        empty_board("flowmon-drift", "flowmon: drift")
        .with_variable(against)
        .with_variable(view)
        .annotation(marks)
    )
    for panel in panels:
        built.with_panel(panel)
    return built


def agent_panels() -> list[timeseries.Panel]:
    return [
        chart(
            "Records",
            "cps",
            "Flow records decoded.",
            {"{{router}}": rate(f"flowmon_agent_records_total{{{ROUTER}}}", "router")},
            ROUTER_PAGE,
        ),
        chart(
            "Time since the last datagram",
            "s",
            "It climbs while an exporter is silent.",
            by_router(f"time() - flowmon_agent_last_datagram_timestamp_seconds{{{ROUTER}}}"),
            ROUTER_PAGE,
        ),
        chart(
            "Blind spots",
            "cps",
            "Anything but 0 makes a period incomplete.",
            {
                "{{reason}}": rate(f"flowmon_agent_blind_spots_total{{{ROUTER}}}", "reason"),
                "dropped by the kernel at {{instance}}": rate(
                    "flowmon_agent_dropped_datagrams_total", "instance"
                ),
            },
        ),
        chart(
            "Uploads",
            "ops",
            "Attempts to upload a part, and parts that will never arrive.",
            {
                "{{outcome}}": rate("flowmon_agent_uploads_total", "outcome"),
                "lost: {{reason}}": rate("flowmon_agent_parts_lost_total", "reason"),
            },
        ),
        chart(
            "Spool in use",
            "percentunit",
            "At 100% the oldest parts are deleted.",
            {"{{instance}}": "flowmon_agent_spool_bytes / flowmon_agent_spool_limit_bytes"},
        ),
        chart(
            "Pairs",
            "short",
            "Pairs of addresses in the open period.",
            {"{{instance}}": "flowmon_agent_pairs"},
        ),
    ]


def collector_panels() -> list[timeseries.Panel]:
    durations = rate("flowmon_collector_request_seconds_bucket", "le, route")
    delays = rate("flowmon_collector_event_delay_seconds_bucket", "le")
    return [
        chart(
            "Parts",
            "ops",
            "Uploads by outcome.",
            {"{{outcome}}": rate("flowmon_collector_parts_total", "outcome")},
        ),
        chart(
            "Requests",
            "reqps",
            "HTTP requests by status.",
            {"{{status}}": rate("flowmon_collector_requests_total", "status")},
        ),
        chart(
            "Request time",
            "s",
            "The 95th percentile of each route.",
            {"{{route}}": f"histogram_quantile(0.95, {durations})"},
        ),
        chart(
            "Backlog",
            "short",
            "Routers to judge, points of drift and hours to roll up, that wait to be worked out.",
            {"{{task}}": "max by (task) (flowmon_collector_backlog)"},
        ),
        chart(
            "Background work",
            "ops",
            "The collector's log gives the cause of a failure.",
            {"{{task}} {{outcome}}": rate("flowmon_collector_jobs_total", "task, outcome")},
        ),
        chart(
            "Delay of events",
            "s",
            "From a live period's end until it is judged: the 95th percentile.",
            {"delay": f"histogram_quantile(0.95, {delays})"},
        ),
        chart(
            "Notifications that wait",
            "short",
            "Events that a receiver has yet to hear of.",
            {"{{receiver}}": "max by (receiver) (flowmon_collector_outbox) or on () vector(0)"},
        ),
        chart(
            "Store",
            "decbytes",
            "The size that it will reach must stay below the room on its disk, which is known for SQLite.",
            {
                "database": "max(flowmon_collector_database_bytes)",
                "will reach": "max(flowmon_collector_retention_bytes)",
                "room": "min(flowmon_collector_capacity_bytes)",
            },
        ),
    ]


def process_panels() -> list[timeseries.Panel]:
    legend = "{{job}} {{instance}}"
    cpu = rate("process_cpu_seconds_total", "job, instance")
    return [
        chart("CPU", "percentunit", "100% is one core.", {legend: f"{cpu} {ONLY_FLOWMON}"}),
        chart(
            "Memory",
            "decbytes",
            "Resident memory.",
            {legend: f"process_resident_memory_bytes {ONLY_FLOWMON}"},
        ),
    ]


def health_board() -> dashboard.Dashboard:
    built = empty_board("flowmon-health", "flowmon: health")
    rows = {"Agents": agent_panels(), "Collector": collector_panels(), "Processes": process_panels()}
    for title, panels in rows.items():
        built.with_row(dashboard.Row(title))
        for panel in panels:
            built.with_panel(panel)
    return built


def dashboards() -> dict[str, str]:
    """The JSON of each dashboard, by file name."""
    files = {}
    for built in (drift_board().build(), health_board().build()):
        document = json.loads(JSONEncoder().encode(built))
        for number, panel in enumerate(document["panels"], 1):
            panel["id"] = number
        document["schemaVersion"] = SCHEMA_VERSION
        for marks in document["annotations"].get("list", []):  # the SDK lacks the Prometheus source's fields
            marks |= {"titleFormat": "{{router}}: {{kind}}", "tagKeys": "router,kind", "step": "30s"}
            del marks["placement"]  # newer than SCHEMA_VERSION
        files[f"{built.uid}.json"] = json.dumps(document, indent=2, sort_keys=True) + "\n"
    return files


if __name__ == "__main__":
    for file_name, text in dashboards().items():
        (Path(__file__).parent / "dashboards" / file_name).write_text(text)
