"""A worker's limits, from ASSIMILO_* environment variables."""

from pathlib import Path

from pydantic import Field, PositiveInt
from pydantic_settings import BaseSettings, SettingsConfigDict


class WorkerSettings(BaseSettings):
    model_config = SettingsConfigDict(env_prefix="ASSIMILO_", env_ignore_empty=True)

    cycle_timeout: float = Field(300, gt=0, le=1e6)
    """Seconds that one cycle may take before the worker ends itself as hung."""
    warm_bytes: PositiveInt = 128 << 20
    """Memory for the states of experiments that are not being worked on."""
    spread: bool = True
    """Whether it spreads costly forecasts over idle workers, and helps with theirs."""
    spread_seconds: float = Field(0.25, ge=0, le=1e6)
    """A forecast that one worker makes in less time is not spread."""
    heartbeat_file: Path | None = None
    """Touched at each heartbeat that reaches Redis, for a container's health check."""
