"""Methods that summarise a posterior."""
