"""Search spaces, the search loop and GP/EI. It knows no forecaster."""
