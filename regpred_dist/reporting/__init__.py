"""From a run folder to metrics, significance tests, tables and the HTML report."""
