"""A gateway's keys and limits, from ASSIMILO_* environment variables."""

from typing import Annotated

from pydantic import BeforeValidator, PositiveFloat, PositiveInt
from pydantic_settings import BaseSettings, NoDecode, SettingsConfigDict


def _split(given: object) -> object:
    if isinstance(given, str):
        return [word.strip() for word in given.split(",") if word.strip()]
    return given


Words = Annotated[tuple[str, ...], NoDecode, BeforeValidator(_split)]

_COVERS_UPLOADS = {
    "max_upload_bytes": "max_body_bytes",
    "max_upload_readings": "max_batch_readings",
}


class Settings(BaseSettings):
    model_config = SettingsConfigDict(
        env_prefix="ASSIMILO_", env_ignore_empty=True, hide_input_in_errors=True
    )

    api_keys: Words = ()
    read_keys: Words = ()
    write_keys: Words = ()
    allowed_hosts: Words = ()
    """Names, besides localhost, by which a gateway with no keys may be reached."""

    max_body_bytes: PositiveInt = 64 << 20
    """Of a request or a WebSocket message, also once unzipped; and of one record of an upload."""
    max_upload_bytes: PositiveInt = 1 << 30
    """Of a body posted to `/observations`, also once unzipped."""
    max_upload_readings: PositiveInt = 30_000_000
    max_spooled_bytes: PositiveInt = 8 << 30
    """Of the temporary files of all the uploads in one gateway."""
    max_buffered_bytes: PositiveInt = 256 << 20
    """Of all the large bodies that one gateway holds in memory at once."""
    max_receive_seconds: PositiveFloat = 60
    """How long a client may pause within a body."""
    max_import_bytes: PositiveInt = 4 << 30
    max_nesting: PositiveInt = 32
    max_batch_readings: PositiveInt = 1_500_000
    max_batch_times: PositiveInt = 600_000
    """A batch in memory is stored in one step, in which Redis answers no one else."""
    max_variables: PositiveInt = 2_000_000
    max_sensors: PositiveInt = 250_000
    max_state_size: PositiveInt = 100_000_000
    """Members times variables."""
    # These two count declared sensors, of which few may report at a time. So they have no default.
    max_localized_pairs: PositiveInt | None = None
    """Sensors times the variables within their radius."""
    max_update_work: PositiveInt | None = None
    """Sensors times members times variables, for a serial filter with no localization."""
    max_gap_steps: PositiveInt = 1_000_000
    max_gap_work: PositiveInt = 5_000_000_000
    """Steps times members times `Model.step_cost`."""
    max_backlog: PositiveInt = 3_000_000
    """Readings of one experiment that wait to be assimilated."""
    max_send_seconds: PositiveFloat = 30
    """How long a WebSocket client may leave a message unread."""
    max_estimate_numbers: PositiveInt = 50_000_000
    """In one answer of estimates, which waits in a temporary file."""
    max_json_numbers: PositiveInt | None = None
    """Of an ensemble that is asked for as JSON, and of an analysis on a WebSocket."""
    max_forecast_numbers: PositiveInt = 5_000_000
    max_forecast_work: PositiveInt = 10_000_000_000
    """Model steps times the size of the state. Nothing interrupts the steps between two times."""
    max_twin_cycles: PositiveInt = 500_000
    """Of all the filters of one twin experiment together."""
    max_twin_work: PositiveInt = 10_000_000_000
    """As `max_forecast_work`, for the truth and all the filters."""
    max_twin_numbers: PositiveInt = 2_000_000
    """In the series and the truth of one answer."""
    max_tunings: PositiveInt = 16
    """That are queued or running, of all experiments."""
    max_tuning_readings: PositiveInt = 1_000_000
    max_tuning_work: PositiveInt = 1_000_000_000_000
    """As `max_forecast_work`, for `max_candidates` runs of each fold."""
    max_tuning_seconds: PositiveFloat = 3600
    """From its first candidate on. It then ends with the best so far."""
    max_task_seconds: PositiveFloat = 300
    """For a forecast, a replay, a twin or a stateless update, with its wait for a worker."""
    max_waiting_tasks: PositiveInt = 100

    @property
    def has_keys(self) -> bool:
        return bool(self.api_keys or self.read_keys or self.write_keys)

    def for_uploads(self, name: str) -> str:
        """The setting in force: a general limit that was set covers uploads, unless theirs was."""
        general, given = _COVERS_UPLOADS[name], self.model_fields_set
        return general if general in given and name not in given else name

    def is_passed(self, name: str, amount: float) -> bool:
        """Whether a limit is set, and `amount` is over it."""
        return (most := getattr(self, name)) is not None and amount > most

    def limit(self, name: str) -> str:
        """A limit's value and its variable, for a refusal."""
        return f"the limit is {getattr(self, name):.15g} (ASSIMILO_{name.upper()})"
