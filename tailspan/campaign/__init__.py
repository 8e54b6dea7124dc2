"""What the user asks for and what they get back."""
