"""Tables and fields from users' files."""
