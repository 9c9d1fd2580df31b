"""The work of one pool at one origin."""
