"""A plant's pages and API on a loopback port, with one user of each role."""

import re
import ssl
from contextlib import ExitStack, contextmanager

import httpx
from argon2 import PasswordHasher

from sqc.service.accounts import passwords, users
from sqc.service.runtime.worker import Worker
from sqc.web import serving
from tests.plant import ENGINEER, LINE

PASSWORD = "correct horse"
WEB = '[web]\nlisten = "127.0.0.1:0"\nupload_limit_mb = 1\n'
BAD = [1] * 30
GOOD = [0] * 200
_NO_CERTIFICATES = ssl.SSLContext(ssl.PROTOCOL_TLS_CLIENT)  # loading the usual ones is slow


def cheap_hashes(monkeypatch):
    monkeypatch.setattr(passwords, "_hasher", PasswordHasher(time_cost=1, memory_cost=64, parallelism=1))


def form_token(response):
    return re.search(r'name="csrf" value="(\w+)"', response.text)[1]


class Site:
    """Each user is named after their role. The scheduler's own clock stands still at `seconds`."""

    def __init__(self, plant, stack):
        self.plant, self._stack, self.seconds = plant, stack, 0.0
        self.worker = Worker(plant.app, lambda: self.seconds)
        for role in users.ROLES:
            users.add(plant.app, role, role, PASSWORD, ENGINEER)
        self.url = stack.enter_context(serving(self.worker))

    def client(self, **headers):
        made = httpx.Client(base_url=self.url, headers=headers, trust_env=False, verify=_NO_CERTIFICATES)
        made.timeout = 60
        return self._stack.enter_context(made)

    def token(self, name):
        return users.new_token(self.plant.app, name, ENGINEER)[0]

    def api(self, name):
        return self.client(authorization=f"Bearer {self.token(name)}")

    def log_in(self, client, name, password=PASSWORD, **fields):
        given = {"name": name, "password": password, "csrf": form_token(client.get("/login"))}
        return client.post("/login", data=given | fields)

    def person(self, name):
        """A client that is logged in. Its `csrf` is what its forms carry."""
        client = self.client()
        assert self.log_in(client, name).status_code == 303
        client.csrf = form_token(client.get("/alerts"))
        return client

    def stop(self, machine="M1"):
        """Stop a machine, and return the alert's id."""
        self.plant.make(machine, BAD)
        self.plant.evaluate()
        return self.plant.alerts(kind="stop")[-1].id


@contextmanager
def serve(plant, settings=LINE + WEB):
    with ExitStack() as stack:
        yield Site(plant.configure(settings), stack)
