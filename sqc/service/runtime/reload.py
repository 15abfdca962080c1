"""`sqc reload`: recording new settings under a person's name, which asks every worker to take them up."""

from sqc.errors import SettingsError
from sqc.model import Actor, Record
from sqc.service.alerts import deliver
from sqc.service.alerts.incidents import required
from sqc.service.app import App
from sqc.settings import Settings
from sqc.store import service_state
from sqc.store.ledger import reloads, settings_versions


class Reload(Record):
    """What a reload recorded, and who will act on it."""

    settings: int  # the version
    changes: list[dict[str, object]]  # each with `key`, `before` and `after`
    needs_restart: list[dict[str, object]]  # the changes to [web], which a running service cannot take up
    workers: list[str]


def check(settings: Settings, serves_pages: bool) -> None:
    """Raise if a service could not use these settings."""
    if not (settings.monitors or serves_pages or any(source.inbox for source in settings.sources)):
        raise SettingsError(f"{settings.path} has no [[monitors]] and no inbox, so nothing would be done.")
    deliver.check_channels(settings)


def reload(app: App, actor: Actor, reason: str) -> Reload:
    """Record the app's settings. Each worker then reads its own file, since secrets are not recorded."""
    required(actor.name, "name")
    reason = required(reason, "reason")
    with app.db.write("ledger") as conn:
        now, written = app.now(), app.settings.for_the_record()
        workers = service_state.workers(conn, now)
        before = reloads.in_force(conn, served=bool(workers))
        body = written | {"web": before.get("web")} if workers else written
        check(app.settings, serves_pages=body["web"] is not None)
        changes = settings_versions.differences(before, body)
        version = settings_versions.record(conn, now, actor, body, reason=reason)
        reloads.record(conn, now, actor, version, changes, reason)
    waiting = settings_versions.differences(body, written)
    return Reload(settings=version, changes=changes, needs_restart=waiting, workers=workers)
