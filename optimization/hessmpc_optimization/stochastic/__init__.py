"""Planning over several futures: what stored energy is worth, and the policy that follows."""
