"""Ray: the connection, the Tuner, its actors, autoscaling and the dashboard."""
