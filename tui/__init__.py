"""What a person types and sees: commands, screens and the SSH front door."""
