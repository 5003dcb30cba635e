"""What is checked before and after a fit, and the messages that report it."""
