"""What a call adds to the solver in Python: progress, checkpoints, messages, many satellites."""
