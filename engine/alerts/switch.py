"""The dead man's switch. A daemon that is dead, faulty or unable to reach staff goes quiet."""

from datetime import datetime

from sqlalchemy import Connection

from engine.alerts.alert import AlertKind
from engine.alerts.ledger import open_alerts
from engine.alerts.routes import Alerting, Switch
from engine.store.heartbeats import last_heartbeat
from publishers.protocol import Refusal
from publishers.settings import silence_logs


def is_sound(db: Connection, alerting: Alerting, written_since: datetime) -> bool:
    """The daemon stores its faults with its heartbeat, so a recent one shows there are none."""
    beat = last_heartbeat(db)
    if beat is None or beat.real_at < written_since:
        return False
    # A past event, such as a takeover, is no fault now.
    kinds = [each.alert.kind for each in open_alerts(db) if each.lapses_at is None]
    is_mute = 0 < len(alerting.routes) <= kinds.count(AlertKind.ALERTING_FAILED)
    return not is_mute and AlertKind.DAEMON_FAULT not in kinds


def ping(alerting: Alerting, switch: Switch) -> str | None:
    """Returns what went wrong, if anything did. The URL is a secret, so it is never repeated."""
    silence_logs("httpx", "httpcore")
    import httpx

    headers = {"User-Agent": f"closebell {alerting.marks}".strip()}
    try:
        url = switch.url.reveal(alerting.root)
        response = httpx.get(url, headers=headers, timeout=alerting.timeout)
    except Refusal as error:
        return str(error)
    except (httpx.HTTPError, httpx.InvalidURL, ValueError) as error:
        return type(error).__name__
    return None if response.is_success else f"it answered {response.status_code}"
