"""Training agents on tasks, in other processes or on a cluster.

`sweep.py` lists the jobs that a folder lacks. An executor (`executors.py`) hands each to
a child process (`trainers.py`), in which `training.py` trains and scores the agent.
"""
