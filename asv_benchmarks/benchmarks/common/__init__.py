"""What is measured and how, apart from any one way to report it."""
