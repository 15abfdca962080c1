"""Totals of production and their periods, in words."""

from datetime import date, datetime, time, timedelta, tzinfo

from sqc.model.made import Made
from sqc.text import stop_text
from sqc.text.display import count


def totals(made: Made) -> str:
    """Defective items and defects per unit are never added up.

    >>> totals(Made(inspected=150, defects=82, units=50, unit_defects=80))
    '2 of 100 items defective (2%); 80 defects on 50 units (1.6 per unit)'
    """
    said = [stop_text.share(made.defective, made.items)] if made.items else []
    if made.units:
        counts = f"{count(made.unit_defects, 'defect')} on {count(made.units, 'unit')}"
        said.append(f"{counts} ({per_unit(made.unit_defects / made.units)} per unit)")
    return "; ".join(said) or "no items"


def per_unit(value: float) -> str:
    return f"{float(f'{value:.3g}'):,.10g}"


def file_period(start: datetime | None, end: datetime, zone: tzinfo) -> str:
    """A period for a file's name. Whole days are named by their dates, and a whole month by itself.

    >>> from datetime import UTC
    >>> november, december = (datetime(2026, month, 1, tzinfo=UTC) for month in (11, 12))
    >>> file_period(november, december, UTC), file_period(november, december.replace(hour=6), UTC)
    ('2026-11', '2026-11-01-to-2026-12-01T0600')
    """
    if start is not None and (month := whole_month(start, end, zone)):
        return f"{month:%Y-%m}"
    first, last = _ends(start, end, zone, "T%H%M")
    return first if first == last else f"{first}-to-{last}".lstrip("-")


def period(start: datetime, end: datetime, zone: tzinfo) -> str:
    """The same for a heading."""
    if month := whole_month(start, end, zone):
        return f"{month:%B %Y}"
    first, last = _ends(start, end, zone, " %H:%M")
    return first if first == last else f"{first} to {last}"


def whole_month(start: datetime, end: datetime, zone: tzinfo) -> date | None:
    """The first day of the month that a period is."""
    first = start.astimezone(zone).date()
    following = (first + timedelta(days=31)).replace(day=1)
    is_month = first.day == 1 and end.astimezone(zone).date() == following
    return first if is_month and is_midnight(start, zone) and is_midnight(end, zone) else None


def is_midnight(at: datetime, zone: tzinfo) -> bool:
    """Whether a day begins then. Where the clock skips midnight, that is at 01:00."""
    return at.timestamp() == datetime.combine(at.astimezone(zone).date(), time(), zone).timestamp()


def _ends(start: datetime | None, end: datetime, zone: tzinfo, clock: str) -> tuple[str, str]:
    def written(at: datetime, day: datetime) -> str:
        return day.astimezone(zone).strftime("%Y-%m-%d" + ("" if is_midnight(at, zone) else clock))

    return written(start, start) if start else "", written(
        end, end - timedelta(seconds=is_midnight(end, zone))
    )
