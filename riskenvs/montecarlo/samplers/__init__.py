"""Playing episodes: compiled on a model, stepped in an environment, or by an agent."""
