"""Traces: events as JSON Lines, and the tools that answer questions from them."""
