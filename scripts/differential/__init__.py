"""The parts of scripts/campaign.py: hard models, questions about them, and verdicts."""
