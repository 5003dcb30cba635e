"""Mathematics as it is printed: reading it, writing it, and its value in many digits. No text is ever run as code."""
