"""What fracpar runs on: loading Firedrake, refusing a build that will not do, and the heap."""
