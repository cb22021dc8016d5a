"""The front end: everything that happens in Python before and after the compiled loop."""
