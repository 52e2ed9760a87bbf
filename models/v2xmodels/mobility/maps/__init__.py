"""Road networks and buildings."""
