"""The whole paper: its sweep, its worked example, two yardsticks and a verdict on each claim."""
