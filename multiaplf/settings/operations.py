"""The `[operations]` table: deadlines, what is kept, and scale."""

from pydantic import Field

from multiaplf.settings.base import Section


class Operations(Section):
    pull_seconds: float = Field(300, gt=0, description="Time that a daily run gives its sources.")
    delivery_seconds: float = Field(120, gt=0, description="Time that a run gives each delivery, with its retries.")
    warehouse_wait_seconds: float = Field(3600, ge=0, description="How long a job that needs a held warehouse waits.")
    grace_minutes: float = Field(30, ge=0, description="How long after the origin a missing forecast is overdue.")
    keep_snapshots: int = Field(7, ge=2, description="Newest snapshots kept, besides the monthly and yearly ones.")
    snapshot_gigabytes: float | None = Field(None, gt=0, description="Disk budget of the snapshots in state/.")
    keep_days: int | None = Field(None, ge=30, description="Days of forecasts and inputs to keep; by default, all.")
    keep_export_days: int | None = Field(None, ge=1, description="Days of files to keep in exports/; by default, all.")
    processes: int | None = Field(None, ge=1, description="Most processes for the pools; by default, one a core.")
    dask_scheduler: str | None = Field(None, description="Address of a Dask scheduler that computes the pools.")
