"""What the compiled check asks of Python: rays, asymptotes, the user's Hessian, and all that works
on whole vectors in any array library. `runner.py` is the way in."""
