"""What a model's code shows about it, without running it."""
