"""The Medium: all transmissions of a slot against all receivers, in compiled code."""
