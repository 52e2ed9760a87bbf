"""Readers of mobility files. Each yields samples, and `trajectories` makes one kind of thing of them."""
