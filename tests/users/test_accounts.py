"""Passwords, guessing and sessions."""

import asyncio
import threading

import pytest

from daq.config import load_config
from daq.errors import UsageError
from daq.users import accounts as module
from daq.users.accounts import Accounts, NotAllowed, TooManyGuesses
from daq.users.config import UserSettings
from daq.users.guesses import Guesses
from daq.users.passwords import is_right, make_hash, standard_form
from daq.users.sessions import DAY, MAX_FOR_A_USER, Sessions
from tests.support.command import daq
from tests.users.rig import PASSWORD, user

# Of 'password' with the salt 'somesalt', from the tests of Argon2's reference implementation.
REFERENCE = "$argon2id$v=19$m=256,t=2,p=1$c29tZXNhbHQ$nf65EOgLrQMR/uIPnA4rEsF5h7TKyQwu9U1bMCHGi/4"
SHIFT = 12 * 3600


def accounts_of(events=None, **users):
    accounts = Accounts(lambda *event: events is None or events.append(event))
    configure(accounts, **users)
    return accounts


def configure(accounts, **users):
    accounts.configure({login: UserSettings(**own) for login, own in users.items()})


def load(folder, text):
    (folder / "daq.yaml").write_text(text)
    return load_config(folder / "daq.yaml")


def test_a_hash_from_another_tool_works():
    assert is_right("password", standard_form(REFERENCE))
    assert not is_right("Password", standard_form(REFERENCE))


def test_an_accent_matches_however_it_was_typed():
    assert is_right("caf\u0065\u0301 au lait", standard_form(make_hash("caf\u00e9 au lait")))


def test_the_printed_hash_needs_no_quotes_anywhere(tmp_path):
    made = daq("password", input=f"{PASSWORD}\r\n").stdout.strip()
    assert not set(made) & set("$,:#= ")
    (tmp_path / ".env").write_text(f"A={made}\nB={REFERENCE}\n")
    text = "users: {a: {password_hash: '${A}'}, b: {password_hash: '${B}'}, c: {password_hash: %s}}"
    a, b, c = (
        own.password_hash.get_secret_value() for own in load(tmp_path, text % made).users.values()
    )
    assert (is_right(PASSWORD, a), is_right("password", b), c) == (True, True, a)


def test_a_short_password_is_refused():
    with pytest.raises(UsageError, match="8 to 200 characters"):
        make_hash("seven77")


@pytest.mark.parametrize(
    ("settings", "problem"),
    [
        ("{password_hash: hunter2-hunter2}", "never the password itself"),
        ("{password: hunter2}", "did you mean 'password_hash'"),
        ("{password_hash: '=19=256,t=2,p=1/uIPnA4rEsF5h7TKy'}", r"take each \$ for a variable"),
        (f"{{password_hash: '{REFERENCE[:-3]}'}}", "cut short"),
        (f"{{password_hash: {REFERENCE}}}", "the key is not shown.* a comma and needs quotes"),
        (f"{{password_hash: '{REFERENCE.replace('256', '9999999')}'}}", "at most 256 MiB"),
        (f"{{role: admin, password_hash: '{REFERENCE}'}}", "'viewer', 'operator' or 'engineer'"),
        ("{role: viewer}", "password_hash: is needed"),
        (f"&a {{password_hash: '{REFERENCE}'}}\n  QA: *a", "only in letter case"),
    ],
)
def test_a_slip_is_named_without_the_secret(tmp_path, settings, problem):
    with pytest.raises(UsageError, match=problem) as refusal:
        load(tmp_path, f"users:\n  qa: {settings}\n")
    assert not any(part in str(refusal.value) for part in ("hunter2", "uIPnA", "c29tZX"))


async def test_guesses_sent_together_are_slowed_too():
    accounts = accounts_of(events := [], qa=user("engineer"))
    tries = [accounts.verify("qa", f"guess {n}", "here") for n in range(8)]
    outcomes = await asyncio.gather(*tries, return_exceptions=True)
    assert list(map(type, outcomes)) == [NotAllowed] * 5 + [TooManyGuesses] * 3
    assert len(events) == 5
    with pytest.raises(TooManyGuesses):
        await accounts.verify("QA", PASSWORD, "here")
    assert (await accounts.verify(" QA ", PASSWORD, "there")).login == "qa"


async def test_an_unknown_name_is_refused_and_not_recorded():
    accounts = accounts_of(events := [], qa=user("engineer"))
    with pytest.raises(NotAllowed):
        await accounts.verify("hunter2", PASSWORD, "here")
    assert events == [
        ("wrong_password", "A wrong password was given for an unknown user (here)", "warning")
    ]


async def test_the_loop_runs_during_a_check_and_a_reload_then_counts(monkeypatch):
    began, may_end = threading.Event(), threading.Event()
    monkeypatch.setattr(module, "is_right", lambda *_: began.set() or may_end.wait(30))
    accounts = accounts_of(qa=user("engineer"))
    checking = asyncio.create_task(accounts.verify("qa", PASSWORD, "here"))
    await asyncio.to_thread(began.wait, 30)
    configure(accounts, qa=user("viewer"))
    may_end.set()
    with pytest.raises(NotAllowed):
        await checking


@pytest.mark.parametrize(
    ("guesser", "in_an_hour"),
    [
        (lambda n: ("qa", "here"), 5 + 59),
        (lambda n: ("qa", f"address {n}"), 20 + 119),
        (lambda n: (f"name {n}", "here"), 20 + 119),
    ],
)
def test_an_hour_of_guessing(guesser, in_an_hour):
    guesses, allowed = Guesses(), 0
    for second in range(3600):
        if not guesses.wait(*guesser(second), second):
            guesses.count(*guesser(second), second)
            allowed += 1
    assert allowed == in_an_hour


@pytest.mark.parametrize(
    "change", [{}, {"qa": user("operator")}, {"qa": user("engineer", "another password")}]
)
def test_a_session_ends_for_good_with_its_user_password_or_role(change):
    accounts, saved = accounts_of(qa=user("engineer")), []
    sessions = Sessions(accounts, None, saved.append)
    secret = sessions.begin(accounts.find("qa"), 0)
    assert secret not in str(saved)
    configure(accounts, qa=user("engineer", name="Renamed"))
    sessions.end_outdated()
    assert Sessions(accounts, saved[-1], saved.append).user_of(secret, 1, SHIFT).name == "Renamed"
    for users in (change, {"qa": user("engineer")}):
        configure(accounts, **users)
        sessions.end_outdated()
    assert sessions.user_of(secret, 2, SHIFT) is None
    assert saved[-1] is None


def test_only_a_viewer_stays_signed_in_by_looking():
    accounts = accounts_of(wall=user("viewer"), qa=user("engineer"))
    sessions = Sessions(accounts, None, lambda _: None)
    wall, qa, early = (sessions.begin(accounts.find(login), 0) for login in ("wall", "qa", "qa"))
    assert sessions.user_of(qa, SHIFT - 1, SHIFT)
    assert not sessions.user_of(qa, SHIFT, SHIFT)
    assert not sessions.user_of(early, -DAY, SHIFT)  # the clock was set back
    assert all(sessions.user_of(wall, day * DAY, SHIFT) for day in range(0, 400, 20))
    assert not sessions.user_of(wall, 420 * DAY, SHIFT)


def test_a_user_has_only_so_many_sessions():
    accounts = accounts_of(qa=user("engineer"))
    sessions = Sessions(accounts, None, lambda _: None)
    secrets = [sessions.begin(accounts.find("qa"), now) for now in range(MAX_FOR_A_USER + 1)]
    ended = [secret for secret in secrets if not sessions.user_of(secret, 100, SHIFT)]
    assert ended == secrets[:1]
