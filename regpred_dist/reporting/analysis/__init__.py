"""From stored results to figures: ratios, tests and what tuning gained."""
