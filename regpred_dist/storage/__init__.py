"""Local and remote folders, their addresses, and time limits on reaching them."""
