"""Training agents on tasks, in other processes or on a cluster."""
