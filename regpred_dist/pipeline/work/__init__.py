"""What a trial computes, and running a user's code in a process of its own. No Ray."""
