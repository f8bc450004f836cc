"""Views: a period's traffic summed by address, network, AS, interface or service. See docs/views.md."""

from flowmon.sketch.errors import MissingViewError
from flowmon.sketch.tally import MEASURES
from flowmon.sketch.views.catalog import VIEWS, fields_for, parse_views
from flowmon.sketch.views.difference import compare_views
from flowmon.sketch.views.networks import Networks
from flowmon.sketch.views.services import service_name
from flowmon.sketch.views.sums import ViewsSum, ViewSum, add_views
from flowmon.sketch.views.view import Bounds, View, Views, require_view

__all__ = [
    "MEASURES",
    "VIEWS",
    "Bounds",
    "MissingViewError",
    "Networks",
    "View",
    "ViewSum",
    "Views",
    "ViewsSum",
    "add_views",
    "compare_views",
    "fields_for",
    "parse_views",
    "require_view",
    "service_name",
]
