import pytest
import schemathesis
from hypothesis import HealthCheck, Phase, given, settings
from schemathesis.checks import not_a_server_error
from schemathesis.specs.openapi.checks import (
    content_type_conformance,
    response_schema_conformance,
    status_code_conformance,
)

from bench.processes import until
from flowmon.collector.http.routes import ROUTES
from tests.collector.support import MONDAY, part, serving, this_minute

CHECKS = [not_a_server_error, status_code_conformance, content_type_conformance, response_schema_conformance]
# Random text never names what is stored, so these make sure that full answers are checked too.
REAL = {"router": "edge1", "name": "twins", "a": "edge1@now-1h..now", "b": "edge1@latest", "group": "src"}
REAL |= {"of": "edge1@latest", "key": "192.0.2.1", "q": "192.0.2.1", "id": "ff"}
REAL |= {"start": str(MONDAY), "ids": "p,q"}


@pytest.fixture(scope="module")
def api(tmp_path_factory):
    twins = {"twins": {"a": "edge1", "b": "edge2"}}
    with serving(listen="127.0.0.1:0", state_dir=tmp_path_factory.mktemp("state"), comparisons=twins) as http:
        for start in range(this_minute() - 480, this_minute(), 60):
            for router in ("edge1", "edge2"):
                http.put(router, start, part({start % 7: 100}, start, views=["dst"]))
        until(lambda: http.metrics()["flowmon_collector_backlog", "drift"] == 0, "drift")
        yield schemathesis.openapi.from_url(f"{http.url}/openapi.json")


def test_the_document_is_valid_openapi(api):
    api.validate()


@pytest.mark.parametrize(
    "route", [route for route in ROUTES if route.name != "openapi"], ids=lambda route: route.name
)
def test_no_server_error_and_no_schema_mismatch(api, route):
    operation = api[route.path][route.method]
    if route.method == "GET":
        path = {one.name: REAL[one.name] for one in operation.path_parameters}
        query = {one.name: REAL[one.name] for one in operation.query if one.name in REAL}
        query |= {one.name: "dst" for one in operation.query if one.name == "view" and one.is_required}
        real = operation.Case(path_parameters=path, query=query)
        assert real.call_and_validate(checks=CHECKS).status_code == (404 if route.name == "event" else 200)
    else:
        path = {"router": "uploader", "start": str(MONDAY), "id": "p"}
        real = operation.Case(
            path_parameters=path, body=part(1, MONDAY), media_type="application/octet-stream"
        )
        assert [real.call_and_validate(checks=CHECKS).status_code for _ in "12"] == [201, 200]
    if route.query or "{" in route.path:
        modes = schemathesis.GenerationMode

        @given(operation.as_strategy(modes.POSITIVE) | operation.as_strategy(modes.NEGATIVE))
        @settings(max_examples=15, phases=[Phase.generate], suppress_health_check=list(HealthCheck))
        def fuzz(case):
            case.call_and_validate(checks=CHECKS)

        fuzz()
