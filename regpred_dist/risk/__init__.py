"""Joint scenarios, and what cash flows could lose in them."""
