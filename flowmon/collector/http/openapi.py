"""/openapi.json, made from the table of routes and the models."""

import re
from importlib.metadata import version
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from flowmon.api import models
from flowmon.api.names import NAME_PATTERN
from flowmon.collector.http.problems import STATUS
from flowmon.collector.http.routes import ROUTES, Route
from flowmon.collector.refusals import Cause

_REFERENCE = "#/components/schemas/{model}"


def document() -> dict[str, Any]:
    answers: dict[type[BaseModel], None] = dict.fromkeys(
        [models.Problem, *(route.answer for route in ROUTES if not isinstance(route.answer, str))]
    )
    _, schemas = models_json_schema([(model, "serialization") for model in answers], ref_template=_REFERENCE)
    return {
        "openapi": "3.1.0",
        "info": {"title": "flowmon collector", "version": version("flowmon")},
        "paths": {route.path: {route.method.lower(): _operation(route)} for route in ROUTES},
        "components": {
            "schemas": schemas["$defs"],
            "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}},
        },
    }


def _operation(route: Route) -> dict[str, Any]:
    operation: dict[str, Any] = {
        "operationId": route.name,
        "summary": route.summary,
        "parameters": [*map(_path_parameter, re.findall(r"{(\w+)}", route.path)), *_query_parameters(route)],
        "responses": {"200": _answer(route), **_problems()},
    }
    if route.need != "none":
        operation["security"] = [{"token": []}]
    if route.method == "PUT":
        sketch = {"application/octet-stream": {"schema": {"type": "string", "format": "binary"}}}
        operation["requestBody"] = {"description": "One sketch file", "required": True, "content": sketch}
        operation["responses"]["200"]["description"] = "The same part was stored before"
        operation["responses"]["201"] = _answer(route) | {"description": "Stored"}
    return operation


def _path_parameter(name: str) -> dict[str, Any]:
    rule = {"description": "Unix seconds or RFC 3339"} if name == "start" else {"pattern": NAME_PATTERN}
    return {"name": name, "in": "path", "required": True, "schema": {"type": "string", **rule}}


def _query_parameters(route: Route) -> list[dict[str, Any]]:
    if route.query is None:
        return []
    model = route.query.model_json_schema()
    parameters = []
    for name, schema in model["properties"].items():
        if "anyOf" in schema:  # a query has no null; the parameter is left out instead
            schema = schema["anyOf"][0] | {"description": schema.get("description", "")}
        parameters.append(
            {"name": name, "in": "query", "required": name in model.get("required", ()), "schema": schema}
        )
    return parameters


def _answer(route: Route) -> dict[str, Any]:
    if isinstance(route.answer, str):
        return {"description": route.summary, "content": {route.answer: {}}}
    schema = {"$ref": _REFERENCE.format(model=route.answer.__name__)}
    return {"description": route.summary, "content": {"application/json": {"schema": schema}}}


def _problems() -> dict[str, Any]:
    content = {"application/problem+json": {"schema": {"$ref": _REFERENCE.format(model="Problem")}}}
    return {
        f"{kind}XX": {
            "description": ", ".join(cause.word for cause in Cause if STATUS[cause] // 100 == kind),
            "content": content,
        }
        for kind in (4, 5)
    }
