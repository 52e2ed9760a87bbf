"""A whole simulation, and the scenario that describes one."""
