"""The one way from a series to a forecast: plan the tasks, run them, and take their outcomes."""
