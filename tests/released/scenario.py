"""A short day at a plant, in which every command and API route gives its JSON.

It uses only released names, so that it runs on a release and on today's code alike.
"""

import json
from contextlib import chdir, closing, contextmanager
from datetime import UTC, datetime, timedelta
from pathlib import Path
from shlex import split
from typing import get_type_hints

import httpx
from click.testing import CliRunner
from prometheus_client.parser import text_string_to_metric_families

from sqc import settings
from sqc.cli import main
from sqc.service import App
from sqc.web import serving
from tests.servers import WebhookServer

SETTINGS = """
[[sources]]
name = "default"
columns = { id = "id", serial = "serial" }
[[monitors]]
name = "line"
standard = "2%"
[[monitors]]
name = "window"
standard = { default = "2%", A = "3%" }
rule = "window"
[web]
listen = "127.0.0.1:0"
[[channels]]
name = "andon"
"""
BEFORE_THE_API = """
db upgrade
check items.csv --standard 2%
compare items.csv
compare items.csv --pair M1 M2
compare items.csv --contrast M1=1,M2=-1
baseline items.csv --standard 2%
plan --standard 2% --lot-size 20000 --per-hour 400
ingest items.csv --dry-run
ingest items.csv
imports list
imports show 1
imports export 1 --out original.csv
backtest --monitor line --against false_stop_every=1000
evaluate
channels test
alerts ack 1 --by lead --note seen
alerts concede 1 --by engineer --for 2h --reason sorting
alerts list
alerts show 1
alerts parts 1
status
users add ada --role viewer --no-password
users role ada engineer
users link ada
users token ada --label mes --expires 2d
"""
AFTER_THE_API = """
alerts release 1 --by engineer --reason repaired
void --file 1 --lines 2 --by engineer --reason trial
status
users password ada --password-stdin
users list
users revoke ada
audit list
audit show 1
audit log
audit verify
audit replay
audit report --out report.json
db backup backup.db
db move sqlite:///moved.db
"""
GET_ROUTES = """
status machines/M1 alerts alerts/1 alerts/1/parts decisions decisions/1 imports imports/1 imports/1/problems
"""
POST_ROUTES = {
    "alerts/2/ack": {"note": "seen"},
    "alerts/2/concede": {"until": "2h", "reason": "sorting"},
    "alerts/2/release": {"reason": "repaired"},
}


def items():
    """Three machines, of which M1 goes bad, and one row that is rejected."""
    start = datetime.now(UTC) - timedelta(hours=1)
    rows = ["id,serial,machine,time,part,lot,result,reason"]
    for n in range(120):
        for machine, bad in (("M1", n >= 90), ("M2", n == 50), ("M3", False)):
            time = (start + timedelta(seconds=n)).isoformat()
            rows.append(f"{n},S{n},{machine},{time},A,L1,{'NOK,flash' if bad else 'OK,'}")
    return "\n".join([*rows, "999,S999,M1,never,A,L1,OK,", ""])


def run(lines, answers, **environment):
    for line in lines.strip().splitlines():
        words = [*split(line), "--json"]
        result = CliRunner(env=environment).invoke(main, words, "correct horse", catch_exceptions=False)
        assert result.exit_code in (0, 3), f"{line}: {result.output}"  # 3 is for the rejected row
        answers.append((f"sqc {line}", json.loads(result.stdout)))


def call_the_api(url, token, answers):
    """Note the answer of each route, and return the metrics with their labels."""
    with httpx.Client(base_url=url, headers={"authorization": f"Bearer {token}"}, trust_env=False) as client:
        responses = [client.get(f"/api/v1/{route}") for route in GET_ROUTES.split()]
        metrics = client.get("/metrics").text
        responses += [client.post(f"/api/v1/{route}", json=body) for route, body in POST_ROUTES.items()]
        upload = "id,serial,machine,result\n1,S1,M4,OK\n2,S2,M4,unsure\n"
        responses.append(client.post("/api/v1/sources/default/files?name=upload.csv", content=upload))
        assert all(response.is_success for response in responses), responses
        responses += [client.get("/healthz"), client.get("/api/v1/alerts/999")]
    answers += [(f"{r.request.method} {r.url.path}", r.json()) for r in responses]
    samples = (sample for family in text_string_to_metric_families(metrics) for sample in family.samples)
    return {sample.name: {"labels": sorted(sample.labels)} for sample in samples}


@contextmanager
def played(folder):
    """Yield the worker that served the API, each (question, JSON answer), and the metrics."""
    answers, config = [], Path("sqc.toml")
    with chdir(folder), WebhookServer() as andon:
        Path("items.csv").write_text(items())
        run("init items.csv --standard 2%", answers)
        config.write_text(f'{SETTINGS}webhook = "{andon.url}"\n')
        run(BEFORE_THE_API, answers)
        token = answers[-1][1]["token"]
        answers += [("webhook", request.json) for request in andon.wait_for(1)]
        andon.status = 503  # so that messages wait from here on, and `status` has some to show
        with closing(App.open(settings.load(config))) as app:
            worker = get_type_hints(serving)["worker"](app)  # the class itself has no released name
            with serving(worker) as url:
                metrics = call_the_api(url, token, answers)
            run(AFTER_THE_API, answers)
            answers.append(("report.json", json.loads(Path("report.json").read_text("utf-8"))))
            run("db restore backup.db", answers, SQC_DATABASE="sqlite:///restored.db")
            config.write_text(SETTINGS.partition("[[channels]]")[0])
            run("channels drop andon --by engineer --reason gone\ndemo", answers)
            yield worker, answers, metrics
