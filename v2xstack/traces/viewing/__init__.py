"""Reading the excerpt that the viewer shows."""
