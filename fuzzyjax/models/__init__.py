"""The vector θ, its link to each row's distribution, and its prior."""
