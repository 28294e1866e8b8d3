"""What the commands do, step by step. Each asks the planner, and keeps or values what it gets."""
