from itertools import permutations
from pathlib import Path

import pytest

from flowmon.agent.settings import AgentSettings
from flowmon.collector.settings import CollectorSettings
from flowmon.config.loader import load_settings
from flowmon.config.types import HostPort, SettingsError, parse_host_port, parse_size


@pytest.fixture
def load(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def load(text, flags=None, encoding="utf-8", **environ):
        (tmp_path / "a.yaml").write_bytes(text.encode(encoding))
        return load_settings(AgentSettings, None, flags, {"FLOWMON_CONFIG": "a.yaml", **environ})

    return load


def test_flags_win_over_variables_and_those_over_the_file(load):
    settings = load(
        "router: file\nperiod: 5m\nlog_level: DEBUG\nlimits: {pairs: 1, fields: 2}",
        {"router": "flag", "period": None},
        FLOWMON_ROUTER="variable",
        FLOWMON_PERIOD="10s",
        FLOWMON_LIMITS__PAIRS="3",
        FLOWMON_LISTEN="[::1]:1, :2",
        FLOWMON_ALLOW="[10.0.0.0/8]",
        FLOWMON_DATABASE="meant for the collector",
        FLOWMON_REAL_DATA="meant for the tests",
    )
    assert (settings.router, settings.period, settings.log_level) == ("flag", 10, "debug")
    assert (settings.limits.pairs, settings.limits.fields) == (3, 2)
    assert [each.address for each in settings.listen] == [("::1", 1), ("", 2)]
    assert list(map(str, settings.allow)) == ["10.0.0.0/8"]


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16", "cp1252"])
def test_a_file_reads_alike_however_it_was_saved(load, encoding):
    assert load("# café\r\nrouter:\xa0edge1\r\nexporters:\r\n", encoding=encoding).router == "edge1"


@pytest.mark.parametrize("name", ["no", "010", "1e3", "1:2:3:4:5:6:7:8", "2024-01-01"])
def test_a_name_stays_as_it_was_typed(load, name):
    assert load(f"router: {name}").router == name


def test_a_known_key_without_a_value_is_as_if_left_out(load):
    settings = load(
        "period:\nlimits:\nexporters:\n  10.0.0.0/8: {router: a}\n  10.0.0.1: {router: }\n  10.0.0.2:"
    )
    assert (settings.period, settings.router_of("10.0.0.1"), settings.router_of("10.0.0.2")) == (60, "a", "a")


def test_anchors_and_merges(load):
    settings = load(
        "exporters:\n  10.0.0.1: &all {default_rate: 5, router: a}\n  10.0.0.2: {<<: *all, router: b}"
    )
    assert [(each.router, each.default_rate) for each in settings.exporters.values()] == [("a", 5), ("b", 5)]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("\nperoid: 5m", "a.yaml, line 2: peroid: unknown key; did you mean period?"),
        ("limits:\n  zzz: 1", "a.yaml, line 2: limits.zzz: unknown key; expected pairs, long_flows,"),
        (
            "exporters:\n  10.0.0.1:\n    ruoter: a",
            "line 3: exporters.10.0.0.1.ruoter: unknown key; did you mean router?",
        ),
        ("exporters:\n  edge1: {router: a}", "line 2: exporters.edge1: expected an address or a network"),
        ("exporters: {10.0.0.1: {direction: in}}", "expected 'both', 'ingress' or 'egress', not 'in'"),
        ("exporters: {192.0.2.1: {router:edge1}}", "a space between key and value: `router: VALUE`"),
        ("exporters: {192.0.2.1:edge1}", "expected an address or a network"),
        ("peroid:", "peroid: unknown key; did you mean period?"),
        ("allow:\n  # - 10.0.0.0/8", "line 1: allow: has no value"),
        ("allow: ''", "allow: has no value"),
        ("ca_file:", "ca_file: has no value"),
        ("period: 7s", "line 1: period: a period is whole seconds that divide an hour"),
        ("limits: {pairs: many}", "limits.pairs: expected a valid integer, not 'many'"),
        ("limits: 5", "limits: expected `key: value` lines"),
        ("listen:\n- :1\n- nowhere", "line 3: listen.1: expected HOST:PORT"),
        ("router: a/b", "not a valid router name"),
        ("router: a\nrouter: b", "a.yaml, line 2: router is given twice"),
        ("router: a\n\tperiod: 5m", "a.yaml, line 2: not valid YAML: found a tab; use spaces"),
        ("limits:\n\tpairs: 5", "found a tab"),
        ("listen: [:2055, :4739]", "quotes around a value with `:`"),
        ("listen: [::1]:2055", "quotes around a value with `:`"),
        ("allow: [*]", "quotes around a value with `*`"),
        ("allow: [*-edge]", "quotes around a value with `*`"),
        ("router: a\n  period: 5m", "check the indentation"),
        ("- router", "a.yaml: expected lines of `key: value`"),
        ("a: &a [*a]", "nested without end"),
    ],
)
def test_a_fault_is_named_with_its_place_and_what_was_expected(load, text, message):
    with pytest.raises(SettingsError) as raised:
        load(text)
    assert message in str(raised.value)


def test_a_fault_is_blamed_on_the_source_that_won(load):
    with pytest.raises(SettingsError, match=r"^FLOWMON_PERIOD: period"):
        load("period: 5m", FLOWMON_PERIOD="soon")
    with pytest.raises(SettingsError, match=r"^command line: listen"):
        load("listen: [':1']", {"listen": "x"})


@pytest.mark.parametrize(
    "text",
    [
        "token: [hunter2]",
        "tokne: hunter2",
        "token: 'hunter2",
        "token: hunter2: x",
        "{token:hunter2}",
        "{tokne=hunter2}",
        "{hunter2hunter2hunter2}",
    ],
)
def test_no_error_shows_a_token(load, text):
    with pytest.raises(SettingsError) as raised:
        load(text)
    assert "hunter2" not in str(raised.value)


def test_addresses():
    for text in ("127.0.0.1:80", "[::1]:0", ":2055", "example.net:65535"):
        assert str(parse_host_port(text)) == text
    assert parse_host_port("[::]:1") == HostPort("::", 1)
    for text in ("2055", "::1:80", "host", "host:65536", "http://host:80"):
        with pytest.raises(SettingsError, match="HOST:PORT"):
            parse_host_port(text)


def test_sizes():
    assert [parse_size(text) for text in (4096, "500MB", "16 MiB", "1.5g")] == [
        4096,
        5 * 10**8,
        2**24,
        15 * 10**8,
    ]
    assert (parse_size("16Mi"), parse_size("4.1MB")) == (2**24, 4_100_000)
    with pytest.raises(SettingsError, match="such as 500MB"):
        parse_size("-1 MB")


@pytest.mark.parametrize("merging", [False, True])
def test_aliases_of_aliases_are_refused_before_they_are_written_out(load, merging):
    lines = ["a0: &a0 {x: x}"]
    for level in range(1, 10):
        aliases = ", ".join([f"*a{level - 1}"] * 9)
        lines.append(f"a{level}: &a{level} " + (f"{{<<: [{aliases}]}}" if merging else f"[{aliases}]"))
    with pytest.raises(SettingsError, match=r"a.yaml: its aliases .* repeat over 200,000 values"):
        load("\n".join(lines))
    with pytest.raises(SettingsError, match="FLOWMON_EXPORTERS: its aliases"):
        load("", FLOWMON_EXPORTERS="{" + ", ".join(lines) + "}")


def test_a_file_without_end_is_refused():
    with pytest.raises(SettingsError, match="at most 16 MiB"):
        load_settings(AgentSettings, Path("/dev/zero"), environ={})


def test_of_many_faults_the_first_are_shown(load):
    with pytest.raises(SettingsError) as refusal:
        load("allow: [" + "x, " * 500 + "]")
    assert str(refusal.value).splitlines()[20:] == ["and 480 more"]


@pytest.mark.parametrize(("own", "other"), [*permutations([AgentSettings, CollectorSettings])])
def test_one_daemon_s_limits_in_the_environment_do_not_stop_the_other(own, other):
    theirs = dict(other().limits).keys() - dict(own().limits)
    assert theirs
    for key in theirs:
        for environ in ({f"FLOWMON_LIMITS__{key.upper()}": "7"}, {"FLOWMON_LIMITS": f"{{{key}: 7}}"}):
            assert load_settings(own, environ=environ).limits == own().limits


def test_a_mistyped_limit_in_the_environment_is_still_reported(load):
    with pytest.raises(SettingsError, match="did you mean pairs"):
        load("", FLOWMON_LIMITS__PAIR="3")
