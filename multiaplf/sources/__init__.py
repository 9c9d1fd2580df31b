"""Files and services in, tidy frames out."""
