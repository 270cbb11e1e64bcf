"""What the stages hand on: streams, their plant and the controllers' trace."""
