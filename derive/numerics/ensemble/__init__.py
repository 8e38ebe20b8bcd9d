"""Many runs at once: vector instructions across members, each with its own step size."""
