"""What surrounds the jobs: watching a run, checking a workspace and putting it right."""
