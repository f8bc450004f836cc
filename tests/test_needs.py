import pytest

from tests import needs

OUTCOMES = pytest.skip.Exception, pytest.fail.Exception


@pytest.mark.parametrize("need", [needs.program, needs.module, needs.real_data])
@pytest.mark.parametrize(("ci", "outcome"), [("", pytest.skip.Exception), ("true", pytest.fail.Exception)])
def test_an_unmet_need_skips_the_test_but_fails_it_under_ci(monkeypatch, tmp_path, need, ci, outcome):
    monkeypatch.setenv("CI", ci)
    monkeypatch.setenv("FLOWMON_REAL_DATA", str(tmp_path))
    with pytest.raises(OUTCOMES, match="no_such_thing") as raised:
        need("no_such_thing")
    assert raised.type is outcome


def test_real_data_is_found_through_the_variable_alone(monkeypatch, tmp_path):
    monkeypatch.setenv("CI", "true")
    monkeypatch.chdir(tmp_path)
    (tmp_path / "traffic").mkdir()
    monkeypatch.setenv("FLOWMON_REAL_DATA", ".")
    assert needs.real_data("traffic") == tmp_path / "traffic"
    monkeypatch.delenv("FLOWMON_REAL_DATA")
    with pytest.raises(pytest.fail.Exception, match="set FLOWMON_REAL_DATA"):
        needs.real_data("traffic")
