"""Users whose hashes are quick to check, and signing in as one."""

from urllib.parse import urlencode

from argon2 import PasswordHasher

PASSWORD = "correct horse"


def user(role, password=PASSWORD, **more):
    made = PasswordHasher(1, 8, 1).hash(password, salt=b"the same each time")
    return {"role": role, "password_hash": made, **more}


def sign_in(site, login, password=PASSWORD):
    """Returns the headers that a browser would then send."""
    reply = site.post("/sign-in", urlencode({"user": login, "password": password}).encode())
    assert reply.status == 303, reply.text
    cookie = next(each for each in reply.headers.get_all("Set-Cookie") if "daq_user" in each)
    assert "HttpOnly" in cookie
    return {"Cookie": cookie.split(";")[0], "Origin": site.url.rstrip("/")}
