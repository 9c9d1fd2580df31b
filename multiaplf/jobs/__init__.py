"""What the flows and commands do to a workspace, free of Prefect."""
