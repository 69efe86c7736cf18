"""The layers that an adaptation cuts into its base mesh, and its choice of what to improve."""
