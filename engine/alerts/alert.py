"""What an alert says."""

from collections.abc import Sequence
from datetime import date, datetime, timedelta
from enum import StrEnum
from typing import NamedTuple
from zoneinfo import ZoneInfo


class Severity(StrEnum):
    INFO = "info"
    WARNING = "warning"
    CRITICAL = "critical"

    def reaches(self, least: "Severity") -> bool:
        order = list(Severity)
        return order.index(self) >= order.index(least)


class AlertKind(StrEnum):
    MISSING_INPUT = "missing_input"
    DISRUPTION = "disruption"
    ESCALATION = "escalation"
    HELD = "held"
    CUTOFF_AT_RISK = "cutoff_at_risk"
    CUTOFF_MISSED = "cutoff_missed"
    DELIVERY_FAILED = "delivery_failed"
    ALERTING_FAILED = "alerting_failed"
    PRO_FORMA_FAILED = "pro_forma_failed"
    BAD_FILE = "bad_file"
    SUSPECT_DATA = "suspect_data"
    SOURCE_FAILED = "source_failed"
    SOURCES_DISAGREE = "sources_disagree"
    PENDING_CORRECTION = "pending_correction"
    APPROVAL_WANTED = "approval_wanted"
    RECONCILIATION_BREAK = "reconciliation_break"
    BAD_SETTINGS = "bad_settings"
    DAEMON_FAULT = "daemon_fault"


class Alert(NamedTuple):
    key: str
    """Names the cause. Alerts with one key are one alert, whatever indices they touch."""
    kind: AlertKind
    severity: Severity
    message: str
    remedy: str
    """What to do, with the command that does it."""
    indices: tuple[str, ...] = ()
    day: date | None = None
    due: datetime | None = None
    """The cutoff that it threatens."""


def clock_time(moment: datetime, zone: str) -> str:
    """Such as "18:00 New York"."""
    place = zone.rpartition("/")[2].replace("_", " ")
    return f"{moment.astimezone(ZoneInfo(zone)):%H:%M} {place}"


def duration(span: timedelta) -> str:
    """Such as "2 h 05 min", or "-40 s"."""
    sign, seconds = "-" if span < timedelta(0) else "", round(abs(span).total_seconds())
    if seconds < 120:
        return f"{sign}{seconds} s"
    hours, minutes = divmod(round(seconds / 60), 60)
    return f"{sign}{hours} h {minutes:02} min" if hours else f"{sign}{minutes} min"


def time_left(due: datetime, now: datetime) -> str:
    if now < due:
        return f"{duration(due - now)} to the cutoff"
    return f"none: the cutoff passed {duration(now - due)} ago"


def some_of(names: Sequence[str], most: int = 5) -> str:
    more = f" and {len(names) - most} more" if len(names) > most else ""
    return ", ".join(names[:most]) + more
