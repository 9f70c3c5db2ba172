"""Many runs of one coupling: designs, replications, engines and their statistics."""
