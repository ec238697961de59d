"""The augmented MDP over only the returns that the start can reach, held as exact fractions."""
