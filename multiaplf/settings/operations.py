"""The `[operations]` table: deadlines, snapshots, alerts and scale."""

from pydantic import Field

from multiaplf.settings.base import Section


class Operations(Section):
    pull_seconds: float = Field(300, gt=0, description="Time that a daily run gives its sources.")
    delivery_seconds: float = Field(120, gt=0, description="Time that a run gives each delivery, with its retries.")
    warehouse_wait_seconds: float = Field(3600, ge=0, description="How long a run retries a held warehouse.")
    grace_minutes: float = Field(30, ge=0, description="How long after the origin a missing forecast is overdue.")
    keep_snapshots: int = Field(7, ge=2, description="Newest snapshots kept, besides the monthly and yearly ones.")
    dask_scheduler: str | None = Field(None, description="Address of a Dask scheduler that computes the pools.")
