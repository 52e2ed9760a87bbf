"""A live SUMO."""
