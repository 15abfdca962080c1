from sqc.service.alerts import lifecycle, topics
from tests.plant import LINE

AWKWARD = """
[[sources]]
name = "inbox of west"
inbox = "west"

[[reports]]
name = "inbox of east"
every = "1d"
folder = "reports"
"""


def test_an_alert_lasts_as_long_as_its_subject_is_in_the_settings_whatever_that_is_named(sqlite_plant):
    plant = sqlite_plant.configure(LINE + AWKWARD)
    bound = [topics.bad_files("inbox of west"), topics.inbox("inbox of west"), topics.report("inbox of east")]
    for topic in (*bound, topics.RECORD, topics.SETTINGS):
        lifecycle.report_fault(plant.app, topic, "trouble")
    lifecycle.take_due_steps(plant.app)
    assert len(plant.alerts()) == 5

    lifecycle.take_due_steps(plant.configure(LINE).app)
    assert [alert.subject for alert in plant.alerts()] == ["settings"]
