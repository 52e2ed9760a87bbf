"""A node and its layers: App, Mac with its two strategies, and Phy."""
