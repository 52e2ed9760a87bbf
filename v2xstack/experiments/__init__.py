"""Sweeps: many runs, stored as they end, with statistics over trials."""
