"""Handing out tasks and taking in their outcomes, for either executor. No Ray."""
