"""Who may reach what. The routes come from the app itself, so a new one cannot go unchecked."""

import re
import socket

import pytest
from fastapi.routing import iter_route_contexts

from sqc.service.accounts import users
from sqc.service.audit import records
from sqc.web.site import build
from tests.plant import ENGINEER, LINE
from tests.web.site import PASSWORD, WEB, form_token, serve

OPEN = {"GET /healthz", "GET /login", "POST /login", "GET /login/x", "GET /static/site.css"}
CSV = "machine,time,result\nM2,2026-03-02 06:00:01,OK\n"
# Each route that is not a GET: the least role that may use it, and what it is sent. A GET is for every role.
# They are asked in this order, in which each step is possible.
ROUTES = {
    "POST /alerts/1/ack": ("operator", {}),
    "POST /alerts/1/note": ("operator", {"cause": "worn punch"}),
    "POST /alerts/1/concede": ("engineer", {"until": "2h"}),
    "POST /alerts/1/revoke": ("engineer", {}),
    "POST /alerts/1/release": ("engineer", {"reason": "mended"}),
    "POST /alerts/1/restart": ("engineer", {"restart_at": "now", "reason": "mistyped"}),
    "POST /imports/upload": ("operator", {"source": "default", "file": CSV}),
    "POST /imports/1/void": ("engineer", {"start": 1, "lines": "2", "reason": "a trial"}),
    "POST /imports/1/restore": ("engineer", {"reason": "no trial"}),
    "POST /imports/1/replace": ("engineer", {"file": CSV.replace("M2", "M1"), "reason": "mistyped"}),
    "POST /sample": ("operator", {"machine": "M1", "inspected": 20, "defects": 0}),
    "POST /api/v1/imports/1/void": ("engineer", {"lines": "2", "reason": "a trial"}),
    "POST /api/v1/imports/1/restore": ("engineer", {"reason": "no trial"}),
    "POST /api/v1/imports/1/replace": ("engineer", {"file": CSV, "dry_run": True}),
    "POST /api/v1/sources/default/samples": (
        "operator",
        {"id": "a", "machine": "M1", "inspected": 9, "defects": 0},
    ),
    "POST /api/v1/alerts/1/ack": ("operator", {}),
    "POST /api/v1/alerts/1/note": ("operator", {"cause": "worn punch"}),
    "POST /api/v1/alerts/1/concede": ("engineer", {"until": "2h"}),
    "POST /api/v1/alerts/1/revoke": ("engineer", {}),
    "POST /api/v1/alerts/1/release": ("engineer", {"reason": "mended"}),
    "POST /api/v1/alerts/1/restart": ("engineer", {"at": "now", "reason": "mistyped"}),
    "POST /api/v1/sources/default/files": ("operator", {"file": CSV}),
    "POST /machine/pause": ("engineer", {"name": "M1", "until": "2h", "reason": "planned"}),
    "POST /machine/resume": ("engineer", {"name": "M1", "reason": "planned"}),
    "POST /machine/rename": ("engineer", {"name": "M1", "to": "Press 1", "reason": "planned"}),
    "POST /machine/retire": ("engineer", {"name": "M1", "reason": "planned"}),
    "POST /api/v1/machines/M1/pause": ("engineer", {"until": "2h", "reason": "planned"}),
    "POST /api/v1/machines/M1/resume": ("engineer", {"reason": "planned"}),
    "POST /api/v1/machines/M1/rename": ("engineer", {"to": "Press 1", "reason": "planned"}),
    "POST /api/v1/machines/M1/retire": ("engineer", {"reason": "planned"}),
    "POST /logout": ("viewer", {}),
}
LEAST_ROLE = {route: role for route, (role, _) in ROUTES.items()}
QUERIES = {"/machine": {"name": "M1"}}  # what a GET needs
QUERIES |= {"/may-run": {"name": "M1"}, "/api/v1/capability": {"machine": "Gauge", "reading": "bore"}}
QUERIES |= {"/api/v1/compare": {"machine": "M1", "split": "2026-03-02 06:00:15"}}
QUERIES |= {"/trace.csv": {"q": "A1"}, "/api/v1/trace": {"lot": "1"}, "/api/v1/trace.csv": {"lot": "1"}}


def every_route(site):
    values = {"id": "1", "name": "M1", "source": "default", "secret": "x"}
    found = set()
    for route in iter_route_contexts(build(site.worker).routes):
        path = re.sub(r"{(\w+).*?}", lambda match: values[match[1]], route.path)
        methods = set(route.methods or ()) - {"HEAD"}
        found |= {f"{method} {path}" for method in methods} if route.methods else {f"GET {path}/site.css"}
    assert found > OPEN | set(LEAST_ROLE)
    return sorted(found - set(ROUTES)) + list(ROUTES)


def takes_a_token(route):
    return route.split()[1].startswith(("/api/", "/metrics", "/openapi.json"))


def ask(client, route, **form):
    method, path = route.split()
    if method == "GET":
        return client.get(path, params=QUERIES.get(path))
    fields = dict(ROUTES[route][1]) if route in ROUTES else {}
    file = fields.pop("file", None)
    if takes_a_token(route):
        return client.post(path, content=file, params=fields) if file else client.post(path, json=fields)
    return client.post(
        path, data=fields | {"password": PASSWORD} | form, files=file and {"file": ("a.csv", file)}
    )


def head(site):
    return records.head(site.plant.app)


def test_without_a_login_only_health_the_login_page_and_static_files_answer(site):
    site.stop()
    before = head(site)
    strangers = site.client(), site.client(authorization="Bearer sqc_wrong", cookie="sqc_session=wrong")
    for route in [*every_route(site), "GET /docs", "GET /api/v1/nothing", "GET /healthz/x"]:
        for stranger in strangers:
            answer = ask(stranger, route)
            assert "M1" not in answer.text, route
            if route in OPEN:
                assert answer.status_code == (403 if route in ("POST /login", "GET /login/x") else 200)
            elif takes_a_token(route):
                assert (answer.status_code, answer.headers["www-authenticate"]) == (401, "Bearer"), route
            else:
                assert (answer.status_code, answer.headers["location"][:6]) == (303, "/login"), route
    assert head(site) == before


@pytest.mark.parametrize("door", ["pages", "api"])
@pytest.mark.parametrize("role", ["viewer", "operator", "engineer"])
def test_each_role_can_do_its_own_part_and_no_more(site, role, door):
    site.stop()
    site.plant.ingest("machine,bore,bore max\nGauge,1,5\nGauge,2,5\n")
    rank = ["viewer", "operator", "engineer"].index
    client = site.api(role) if door == "api" else site.person(role)
    for route in every_route(site):
        if route in OPEN or takes_a_token(route) != (door == "api"):
            continue
        assert route.startswith("GET ") or route in LEAST_ROLE, f"say who may {route}"
        before = head(site)
        answer = ask(client, route, csrf=getattr(client, "csrf", ""))
        if rank(role) < rank(LEAST_ROLE.get(route, "viewer")):
            assert (answer.status_code, head(site)) == (403, before), route
        else:
            assert answer.status_code == (303 if door == "pages" and route in LEAST_ROLE else 200), route
    expected = {"viewer": "open", "operator": "acknowledged", "engineer": "released"}[role]
    assert site.plant.alerts(True)[0].state == expected


def test_a_session_does_not_open_the_api_nor_a_token_the_pages(site):
    person, program = site.person("engineer"), site.api("engineer")
    assert person.get("/api/v1/status").status_code == 401
    assert (
        site.client(authorization=f"Bearer {person.cookies['sqc_session']}").get("/metrics").status_code
        == 401
    )
    assert program.get("/").status_code == 303
    assert person.get("/openapi.json").status_code == 200


def test_no_form_works_without_its_own_sessions_token(site):
    site.stop()
    person, other, before = site.person("engineer"), site.person("engineer"), head(site)
    for route in LEAST_ROLE:
        if not takes_a_token(route):
            for form in ({}, {"csrf": other.csrf}, {"csrf": "é"}):
                assert ask(person, route, **form).status_code == 403, route
    person.headers["sec-fetch-site"] = "same-site"
    assert ask(person, "POST /alerts/1/ack", csrf=person.csrf).status_code == 403
    assert head(site) == before


def test_the_login_form_works_only_in_the_browser_that_asked_for_it(site):
    form = {"name": "viewer", "password": PASSWORD, "csrf": form_token(site.client().get("/login"))}
    assert site.client().post("/login", data=form).status_code == 403
    assert site.client().post("/login", data=form | {"csrf": ""}).status_code == 403


@pytest.mark.parametrize(("role", "status"), [(None, b"401"), ("viewer", b"403"), ("operator", b"413")])
def test_an_upload_is_refused_before_any_of_its_body_is_sent(site, role, status):
    token = f"Authorization: Bearer {site.token(role)}\r\n" if role else ""
    request = (
        f"POST /api/v1/sources/default/files HTTP/1.1\r\nHost: x\r\n{token}Content-Length: 9999999\r\n\r\n"
    )
    with socket.create_connection(("127.0.0.1", int(site.url.rpartition(":")[2])), timeout=30) as line:
        line.sendall(request.encode())
        assert line.recv(100).split()[1] == status


def test_too_low_a_role_is_said_before_the_body_is_looked_at(site):
    broken = {"content": "{", "headers": {"content-type": "application/json"}}
    assert site.api("operator").post("/api/v1/alerts/1/release", **broken).status_code == 403
    assert site.api("engineer").post("/api/v1/alerts/1/release", **broken).status_code == 422


@pytest.mark.parametrize(("proxy", "secure"), [("127.0.0.1", True), ("127.0.0.2", False)])
def test_the_cookie_is_secure_only_on_a_trusted_proxys_word(sqlite_plant, proxy, secure):
    with serve(sqlite_plant, f'{LINE}{WEB}trusted_proxies = "{proxy}"\n') as site:
        path = users.one_time_link(sqlite_plant.app, "viewer")
        cookie = site.client(**{"x-forwarded-proto": "https"}).get(path).headers["set-cookie"]
    assert "; HttpOnly" in cookie and "; SameSite=lax" in cookie
    assert ("; Secure" in cookie) == secure


def test_every_answer_forbids_outside_content_framing_and_caching(site):
    person = site.person("viewer")
    for answer in (person.get("/"), person.get("/nothing"), site.client().get("/"), person.get("/metrics")):
        policy = answer.headers["content-security-policy"]
        assert (
            "default-src 'none'" in policy and "frame-ancestors 'none'" in policy and "unsafe" not in policy
        )
        assert answer.headers["cache-control"] == "no-store"


@pytest.mark.parametrize(
    "back", ["//host.invalid", "https://host.invalid", "/\\host.invalid", "/\t/x", "/a\n"]
)
def test_a_login_never_leads_to_another_site(site, back):
    assert site.log_in(site.client(), "viewer", next=back).headers["location"] == "/"


def test_a_login_leads_back_to_the_page_that_was_asked_for(site):
    client = site.client()
    form = client.get("/machine?name=A%2F%C3%A9+1", follow_redirects=True)
    back = re.search(r'name="next" value="(.*?)"', form.text)[1]
    assert site.log_in(client, "viewer", next=back).headers["location"] == "/machine?name=A%2F%C3%A9+1"


def test_logging_out_ends_the_session_on_the_server(site):
    person = site.person("viewer")
    copy = site.client(cookie=f"sqc_session={person.cookies['sqc_session']}")
    assert copy.get("/").status_code == 200
    person.post("/logout", data={"csrf": person.csrf})
    assert copy.get("/").status_code == 303


def test_a_revoked_user_is_out_at_the_next_request(site):
    person, program = site.person("operator"), site.api("operator")
    users.revoke(site.plant.app, "operator", ENGINEER)
    assert (person.get("/").status_code, program.get("/metrics").status_code) == (303, 401)


def test_failed_logins_are_answered_with_how_long_to_wait(site):
    client = site.client()
    assert [site.log_in(client, "viewer", "wrong").status_code for _ in range(5)] == [403] * 5
    answer = site.log_in(client, "viewer")
    assert (answer.status_code, answer.headers["retry-after"]) == (429, "5")
    site.plant.clock.advance(seconds=5)
    assert site.log_in(client, "viewer").status_code == 303


def test_a_link_lets_one_browser_in_and_that_one_may_come_back_to_it(site):
    path, first = users.one_time_link(site.plant.app, "viewer"), site.client()
    assert first.get(path, follow_redirects=True).url.path == "/"
    assert site.client().get(path).status_code == 403
    assert first.get(path, follow_redirects=True).url.path == "/"
