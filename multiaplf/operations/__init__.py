"""Watching over a workspace and putting it right: status, alerts, rollback and backups."""

from multiaplf.operations.health import attention

__all__ = ["attention"]
