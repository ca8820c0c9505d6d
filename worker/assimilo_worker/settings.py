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
    heartbeat_file: Path | None = None
    """Touched at each heartbeat that reaches Redis, for a container's health check."""
