"""What every layer stands on: errors, settings, time, random streams, events and model look-up."""
