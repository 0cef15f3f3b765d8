"""Shows the policy its view, and carries out what is worth doing of its plan."""
