"""The trace viewer: an excerpt of a trace, packed into one page with the scripts of `web/`."""
