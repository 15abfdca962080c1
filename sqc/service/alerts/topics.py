"""The topics of alerts about files and about the service itself. A subject is a name, never parsed."""

from sqc.model.incident import DELIVERY_TO
from sqc.settings import Settings
from sqc.store.alerts.alerts import Topic

DATABASE, SETTINGS, RECORD, CLOCK_JUMP, WORKER_CLOCKS = (
    Topic("system", subject=subject) for subject in ("database", "settings", "record", "clock", "clocks")
)


def evaluation(monitor: str) -> Topic:
    return Topic("system", monitor, subject="evaluation")


def bad_files(source: str) -> Topic:
    return Topic("input", subject=source)


def doubts(source: str) -> Topic:
    return Topic("input", subject=f"rows in doubt from {source}")


inbox, job = Topic.inbox, Topic.job


def archive(source: str) -> Topic:
    return Topic("system", subject=f"archive of {source}")


def channel(name: str) -> Topic:
    return Topic("system", subject=DELIVERY_TO + name)


def report(name: str) -> Topic:
    return Topic("system", subject=f"report {name}")


def jobs(settings: Settings) -> list[Topic]:
    """The topic of each job that a worker runs under these settings."""
    names = ["presence", "reloads", "settings", "alerts", *(["heartbeat"] if settings.heartbeat else [])]
    names += [f"{kind} {s.name}" for s in settings.sources if s.inbox for kind in ("inbox", "watch")]
    names += [f"monitor {monitor.name}" for monitor in settings.monitors]
    names += [f"channel {channel.name}" for channel in settings.channels]
    names += [f"report {planned.name}" for planned in settings.reports]
    return list(map(job, names))


def still_possible(settings: Settings, topic: Topic) -> bool:
    """Whether the settings still have the monitor, inbox, channel, report or job that a topic is about."""
    if topic.kind == "blind" and topic.monitor is None:
        return bool(settings.monitors)
    if topic.monitor is not None:
        return any(monitor.name == topic.monitor for monitor in settings.monitors)
    known = [DATABASE, SETTINGS, CLOCK_JUMP, WORKER_CLOCKS, *jobs(settings)]
    known += [channel(each.name) for each in settings.channels]
    known += [
        about(source.name)
        for source in settings.sources
        if source.inbox
        for about in (bad_files, doubts, inbox, archive)
    ]
    # Only scheduled reports verify the record.
    return topic in known or any(topic in (RECORD, report(planned.name)) for planned in settings.reports)
