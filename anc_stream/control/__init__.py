"""This package has only what a real controller holds: weights, their learning, and safeguards."""
