"""What the planners share. Start with `bellman.py`, which holds the Bellman backup.

An answer for an infinite horizon is first found and then proved.

- Finding: `policy_iteration`, with `linear` to evaluate a policy, and `value_iteration`.
- Proving in floats: `bellman_check` for expectations, and `enclosure` for other risk measures.
- Where floats cannot decide: `exact_iteration` and `rational`, which both use `elimination`.

`expected_return` and `certified` put these steps together for the best expected return.
"""
