import pytest

from engine.corrections.operators import authenticate
from tests.support.corrections import (
    APPLY,
    APRIL,
    RESTATED,
    WHY,
    backfilled,
    everything,
    open_alerts,
    prices,
)
from tests.support.crude import DEFINITION, LEVELS

pytestmark = pytest.mark.sqlite_only

TO_THE_26TH = dict(list(LEVELS.items())[:-1])


class Staff:
    """Calling it signs in as a role, and gives the desk."""

    def __init__(self, desk, monkeypatch):
        self.desk, self._monkeypatch = desk, monkeypatch
        self.tokens = {"approver": desk.run("operators", "add", "approver", "--role=approver")}
        for role in ("operator", "viewer"):
            self.tokens[role] = self("approver").run("operators", "add", role, "--role", role)

    def __call__(self, name):
        self._monkeypatch.setenv("CLOSEBELL_TOKEN", self.tokens.get(name, ""))
        return self.desk


@pytest.fixture
def staff(crude, monkeypatch):
    return Staff(backfilled(crude, to="2024-01-26"), monkeypatch)


def states(desk):
    return [row["state"] for row in desk.table("requests", "--all")]


@pytest.mark.both_databases
def test_a_restatement_waits_for_a_second_person(staff, crude):
    file = prices(crude, APRIL)
    assert "closebell approve 1" in staff("operator").run("restate", file, *APPLY)
    file.unlink()
    assert crude.levels("OIL") == pytest.approx(TO_THE_26TH)
    assert open_alerts(crude, "approval_wanted")
    assert "131.25000000  135.00000000" in staff("viewer").run("requests", 1)
    assert "needs approver" in crude.refused("approve", 1)
    assert "CLOSEBELL_TOKEN" in staff(None).refused("approve", 1)

    staff("approver").run("approve", 1)
    assert crude.levels("OIL")["2024-01-26"] == pytest.approx(RESTATED["2024-01-26"])
    assert crude.table("decisions")[0]["who"] == "operator, approved by approver"
    assert not open_alerts(crude, "approval_wanted")
    assert "is closed: approved" in crude.refused("approve", 1)
    crude.run("verify")


def test_nobody_approves_their_own(staff, crude):
    staff("approver").run("restate", prices(crude, APRIL), *APPLY)
    assert "someone else" in crude.refused("approve", 1)
    assert states(crude) == ["open"]


def test_no_command_changes_the_record_on_one_persons_word(staff, crude):
    crude.run("load", prices(crude, APRIL))
    crude.define("OIL", f"{DEFINITION}rule.roll_days = 1")
    ahead = "--from=2024-01-29"
    commands = [
        ("restate",),
        ("restate", "--decline"),
        ("restate", "--index=OIL", "--from=2024-01-22"),
        ("revise", "OIL", "--effective=2024-01-29"),
        ("amend", "closed", "TSX", "2024-01-29"),
        ("amend", "expiry", "CL", "2024-03", "2024-02-16"),
        ("declare", "CL", ahead),
        ("mark-wrong", "CL 2024-04", "2024-01-29"),
        ("determine", "CL 2024-04", "2024-01-29", "--price=1"),
        ("release", "OIL", "2024-01-29"),
        ("override-roll", "OIL", "CL", "2024-02", "--into=2024-12"),
        ("suspend", "OIL", ahead),
        ("terminate", "OIL", ahead),
    ]
    before = everything(crude)
    for command in commands:
        assert "CLOSEBELL_TOKEN" in staff(None).refused(*command, *APPLY)
        assert "needs operator" in staff("viewer").refused(*command, *APPLY)
        staff("approver").run(*command, *APPLY)
    changed = {name for name, rows in everything(crude).items() if rows != before[name]}
    assert {name for name in changed if not name.startswith("alert")} == {"journal", "requests"}
    assert states(crude) == ["open"] * len(commands)


@pytest.mark.parametrize(
    "command",
    [
        ("restate",),
        ("restate", "--index=OIL", "--from=2024-01-22"),
        ("amend", "closed", "TSX", "2024-01-24"),
        ("amend", "expiry", "CL", "2024-02", "2024-01-19"),
        ("override-roll", "OIL", "CL", "2024-01", "--on=2024-01-23"),
    ],
)
def test_an_approval_does_just_what_was_previewed(staff, crude, command):
    crude.run("load", prices(crude, APRIL))
    crude.define("OIL", f"{DEFINITION}rule.roll_days = 1")
    asked = staff("operator").run(*command, *APPLY)
    assert staff("approver").run("approve", 1).splitlines()[:-1] == asked.splitlines()[:-1]
    assert crude.levels("OIL") != pytest.approx(TO_THE_26TH)


@pytest.mark.parametrize(
    ("meanwhile", "cause"),
    [
        (("backfill", "--to", "2024-01-29"), "no longer the one that was previewed"),
        (("operators", "remove", "operator"), "no longer an operator"),
    ],
)
def test_a_request_lapses_when_it_no_longer_holds(staff, crude, meanwhile, cause):
    staff("operator").run("restate", prices(crude, APRIL), *APPLY)
    staff("approver").run(*meanwhile)
    assert cause in crude.refused("approve", 1)
    assert states(crude) == ["lapsed"]
    assert crude.levels("OIL")["2024-01-24"] == pytest.approx(131.25)
    assert not open_alerts(crude, "approval_wanted")


def test_a_request_is_rejected_by_an_approver_or_withdrawn_by_its_maker(staff, crude):
    for name in ("approver", "operator", "operator"):
        staff(name).run("restate", prices(crude, APRIL), *APPLY)
    assert "needs approver" in crude.refused("reject", 1, *WHY)
    crude.run("reject", 2, *WHY)
    staff("approver").run("reject", 3, *WHY)
    assert states(crude) == ["open", "rejected", "rejected"]
    assert "is closed: rejected" in crude.refused("approve", 3)
    assert "no request 9" in crude.refused("approve", 9)


def test_only_an_approver_changes_operators_and_one_must_remain(staff, crude):
    for name in (None, "operator"):
        staff(name).refused("operators", "add", "another", "--role=approver")
        crude.refused("operators", "change", "operator", "--role=approver")
        crude.refused("operators", "new-token", "approver")
        crude.refused("operators", "remove", "approver")
    assert "leave no approver" in staff("approver").refused("operators", "remove", "approver")
    assert "already" in crude.refused("operators", "add", "Approver", "--role=approver")
    crude.run("operators", "change", "viewer", "--role=approver")
    crude.run("operators", "remove", "approver")
    assert "not one of this workspace's" in crude.refused("operators", "remove", "viewer")


def test_a_token_is_stored_hashed_comes_from_a_file_and_can_be_replaced(staff, crude, monkeypatch):
    stored = str(everything(crude))
    assert not any(token.strip() in stored for token in staff.tokens.values())
    monkeypatch.setenv("CLOSEBELL_TOKEN_FILE", str(crude.file(staff.tokens["viewer"], "token")))
    new = staff(None).run("operators", "new-token", "viewer")
    with crude.database() as db:
        assert authenticate(db, staff.tokens["viewer"]) is None
        assert authenticate(db, new).name == "viewer"
        assert authenticate(db, "") is None


def test_a_client_sees_only_its_indices_and_leaves_one_person_free_to_work(crude):
    add = ("operators", "add", "fund-a")
    assert "name an approver first" in crude.refused(*add, "--role=operator")
    assert "--index" in crude.refused(*add, "--role=client")
    assert "no index GAS" in crude.refused(*add, "--role=client", "--index=GAS")
    token = crude.run(*add, "--role=client", "--index=OIL")
    with crude.database() as db:
        client = authenticate(db, token)
    assert (client.may_see("OIL"), client.may_see("GAS")) == (True, False)
    backfilled(crude).run("restate", prices(crude, APRIL), *APPLY)
    assert crude.levels("OIL") == pytest.approx(RESTATED)
