"""What an answer must satisfy, beside continuity. `base.Constraint` is the interface."""
