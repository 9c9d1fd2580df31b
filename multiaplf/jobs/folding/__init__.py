"""The one loop that takes a workspace through its origins."""
