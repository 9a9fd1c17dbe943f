"""Django admin, behind the console's sign-in."""
