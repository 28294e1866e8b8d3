"""`python -m regpred_dist`, for where the package is not installed, as in a Ray job."""

from .cli import main

main()
