"""A shift in which everything happens that a report must tell."""

from datetime import timedelta

import numpy as np

from sqc.model import Actor
from sqc.service.alerts import deliver, incidents
from sqc.service.decisions import evaluate
from sqc.service.ingest import void
from tests.plant import START

SETTINGS = """
timezone = "Europe/Berlin"

[[monitors]]
name = "line"
standard = "{standard}"
every = "10m"
stale_after = "25m"

[[channels]]
name = "andon"
webhook = "{url}"
"""
HEADER = "machine,time,result,reason\n"
STEP = timedelta(minutes=10)


def minute(number):
    return START + timedelta(minutes=number)


def shift(plant, url, bad="Press 2", person="line lead", reason="die replaced", defect="burr"):
    """Three presses make 100 items every ten minutes, and the monitor evaluates after each file.

    Minute 100: `bad` makes 30 defects in a row, and is stopped. It is acknowledged at 103, conceded at 113
    and released at 143. The file of minute 40 has a bad row and is voided at 153. The service is down for
    the slots of minutes 180 to 200. Press 3 sends nothing from 220 to 270. The standard changes at 283.
    """
    random = np.random.default_rng(7)
    plant.configure(SETTINGS.format(standard="2%", url=url)).app.record_settings(Actor("engineer"))
    for now in range(10, 310, 10):
        rows = []
        for machine in ("Press 1", bad, "Press 3"):
            results = random.random(100) < 0.008
            results[70:] |= machine == bad and now == 100
            if machine == "Press 3" and 220 <= now <= 270:
                continue
            for index, failed in enumerate(results):
                at = minute(now - 10) + timedelta(seconds=6 * index + 1)
                why = random.choice([defect, defect, "crack"]) if failed else ""
                rows.append(f"{machine},{at.isoformat()},{'NOK' if failed else 'OK'},{why}\n")
        if now == 40:
            rows.append(f"Press 1,{minute(now).isoformat()},{defect},\n")
        plant.clock.now = minute(now)
        plant.ingest(HEADER + "".join(rows), f"minute-{now:03}.csv")
        if not 180 <= now <= 200:
            evaluate.evaluate_if_due(plant.app, plant.app.settings.monitors[0])
            deliver.drain_all(plant.app)
        plant.clock.advance(minutes=3)
        stop = next((alert.id for alert in plant.alerts(kind="stop")), None)
        if now == 100:
            incidents.acknowledge(plant.app, stop, Actor(person))
        elif now == 110:
            incidents.concede(plant.app, stop, Actor("engineer", "web"), minute(170), "sorting every part")
        elif now == 140:
            incidents.release(plant.app, stop, Actor(person), reason)
        elif now == 150:
            void.void_file(plant.app, "minute-040.csv", Actor(person), f"not {reason}: the gauge was loose")
        elif now == 280:
            plant.configure(SETTINGS.format(standard="1.5%", url=url)).app.record_settings(Actor("engineer"))
        deliver.drain_all(plant.app)
    return plant
