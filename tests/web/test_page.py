"""How the page's files are served."""

import re
from pathlib import Path

import pytest
from aiohttp import web

from flowmon.collector.http import page

FOLDER = Path(page.__file__).parents[1] / "web"


@pytest.fixture
async def client(aiohttp_client):
    app = web.Application()
    page.add_routes(app)
    return await aiohttp_client(app)


async def test_the_policy_allows_nothing_inline_and_nothing_from_outside(client):
    response = await client.get("/")
    policy = dict(rule.split(" ", 1) for rule in response.headers["Content-Security-Policy"].split("; "))
    assert policy["default-src"] == policy["frame-ancestors"] == policy["base-uri"] == "'none'"
    assert policy.pop("require-trusted-types-for") == "'script'"
    assert set(policy.values()) == {"'self'", "'none'"}


async def test_a_file_is_sent_again_only_if_it_changed(client):
    first = await client.get("/static/app.js")
    assert (first.content_type, first.headers["Cache-Control"]) == ("text/javascript", "no-cache")
    same = await client.get("/static/app.js", headers={"If-None-Match": first.headers["ETag"]})
    other = await client.get("/static/api.js", headers={"If-None-Match": first.headers["ETag"]})
    assert (same.status, other.status) == (304, 200)


@pytest.mark.parametrize("path", ["/static/", "/static/pages", "/static/..%2Fpage.py", "/static/missing.js"])
async def test_only_the_pages_own_files_are_served(client, path):
    assert (await client.get(path)).status == 404


async def test_uplot_comes_with_its_licence(client):
    assert "MIT License" in await (await client.get("/static/vendor/uplot/LICENSE")).text()


def test_the_docs_name_every_option_of_the_urls():
    files = [*FOLDER.glob("*.js"), *FOLDER.glob("pages/*.js"), *FOLDER.glob("widgets/*.js")]
    read = {name for file in files for name in re.findall(r"\boptions\.(\w+)", file.read_text("utf-8"))}
    docs = (Path(__file__).parents[2] / "docs/web.md").read_text("utf-8")
    assert read >= {"against", "range"}
    assert {name for name in read if f"`{name}`" not in docs} == set()
