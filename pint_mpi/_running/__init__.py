"""What happens around the iterations: progress, checkpoints and stopping in time."""
