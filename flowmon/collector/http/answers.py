"""Answers as JSON. It is apart from the handlers, so that a worker process need not import the server."""

from collections.abc import Callable
from typing import TypeVar

from pydantic import BaseModel

from flowmon.collector.state import State

_Query = TypeVar("_Query")


def as_json(answer: BaseModel) -> bytes:
    return answer.model_dump_json(exclude_unset=True).encode()


def json_answer(
    question: Callable[[State, _Query, float], BaseModel], query: _Query, now: float, state: State
) -> bytes:
    return as_json(question(state, query, now))
