"""How peaks move with the state: the cross-check of derivatives, and covariance."""
