"""Words by which a run stands out in the Prefect UI's list, where all that ended well look alike."""

from collections.abc import Mapping

from prefect import get_client
from prefect.runtime import flow_run

from multiaplf.operations.watch import optional


def mark(applies: Mapping[str, bool]) -> None:
    """Those that apply go into the run's name and tags. The others, from an earlier try, leave its tags."""
    words = [word for word, is_so in applies.items() if is_so]
    with optional("label the run"), get_client(sync_client=True) as client:
        run = client.read_flow_run(flow_run.id)
        tags = {*run.tags}.difference(applies).union(words)
        if tags != set(run.tags) or words:
            name = f"{run.name} ({', '.join(words)})" if words else run.name
            client.update_flow_run(run.id, name=name, tags=sorted(tags))
