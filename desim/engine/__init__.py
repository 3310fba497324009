"""Activities, clock, random streams and event log. Nothing here knows of power."""
