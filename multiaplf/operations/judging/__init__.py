"""What is known of a run, of its forecast and of the workspace's health."""
