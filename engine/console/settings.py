"""The `[console]` table."""

from typing import Annotated
from zoneinfo import ZoneInfo

from pydantic import Field, IPvAnyNetwork, StrictBool, StringConstraints

from rules.rule import Settings

HostName = Annotated[str, StringConstraints(to_lower=True, pattern=r"^[A-Za-z0-9._-]+$")]


class ConsoleSettings(Settings):
    enabled: StrictBool = False
    """Whether the daemon serves it too."""
    host: str = Field(default="127.0.0.1", min_length=1)
    port: int = Field(default=8000, ge=0, le=65_535)
    host_names: tuple[HostName, ...] = ()
    """Those by which it is reached, besides its own address."""
    proxies: tuple[IPvAnyNetwork, ...] = ()
    """Whose word is taken for a caller's address and for HTTPS."""
    zone: ZoneInfo = ZoneInfo("America/New_York")
    session_hours: float = Field(default=12, gt=0, le=24 * 31)
    max_upload_megabytes: float = Field(default=20, gt=0, le=1000)
