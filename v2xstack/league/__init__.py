"""The league: any stack against a field of others, on fixed scenes and seeds."""
